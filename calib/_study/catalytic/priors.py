"""The default priors of a catalytic study, under the user's own."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from calib._declare.elements import split_label
from calib._declare.schema import read_toml
from calib._errors import InputError, located
from calib._study.builtin import builtin, find_prior_set, prior_sets
from calib._study.catalytic.choices import Choices
from calib._study.catalytic.table import Serosurvey
from calib._study.run_prior import is_run
from calib._study.study import FinishedRun, PriorsLike

DEFAULT = "catalytic-default"
HYPERPARAMETERS = ("force_step_sd", "group_sd", "mean_log_force")
type Entries = dict[str, Any]  # As in a prior file.


class Given(NamedTuple):
    """The user's prior set, with the sets that it extends, or a finished `run`."""

    name: str
    place: str
    entries: Entries
    run: FinishedRun | Path | None = None

    @property
    def names(self) -> set[str]:
        return {split_label(label)[0] for label in (*self.entries, *_joined(self.entries))} - {"about"}


def given_priors(wanted: PriorsLike, folder: Path, within: tuple[Path, ...] = ()) -> Given:
    if isinstance(wanted, FinishedRun):
        return Given("", "`priors`", {}, wanted)
    if isinstance(wanted, Mapping):
        given = Given("custom", "`priors`", dict(wanted))
    else:
        with located("`priors`"):
            path = find_prior_set(wanted, prior_sets("catalytic", folder), folder, within)
        if is_run(path):
            return Given("", "`priors`", {}, path)
        if path == builtin("priors", ".toml")[DEFAULT]:
            return Given("default", "the default priors", {})
        given = Given(path.stem, str(path), read_toml(path))
        folder, within = path.parent, (*within, path.resolve())
    about = given.entries.get("about")
    if not (isinstance(about, Mapping) and isinstance(about.get("extends"), str)):
        return given
    if (base := given_priors(about["extends"], folder, within)).run:
        raise InputError(
            f"{given.place}: a catalytic study takes a run only as its whole `priors`. Name it there."
        )
    own = given.entries | {"about": {key: value for key, value in about.items() if key != "extends"}}
    return given._replace(entries=_over(own, base.entries))


def _joined(entries: Entries) -> list[str]:
    """The labels that a joint prior lists."""
    lists = (body.get("of") for body in entries.values() if isinstance(body, Mapping))
    return [str(label) for own in lists if isinstance(own, list) for label in own]


def _over(own: Entries, base: Entries) -> Entries:
    """An entry for a whole parameter replaces all the base's for it. One for some elements leaves the others."""
    flat = dict[str, Any]()
    for key, body in own.items():
        if key == "about" or not isinstance(body, Mapping) or {"dist", "value"} & set(body):
            flat[key] = body
        else:
            shared = {name: value for name, value in body.items() if not isinstance(value, Mapping)}
            inner = {f"{key}[{label}]": shared | dict(body[label]) for label in body if label not in shared}
            flat.update(inner or {key: dict(body)})
    replaced = {*flat, *_joined(flat)}
    return {key: body for key, body in base.items() if not {key, split_label(key)[0]} & replaced} | flat


def with_defaults(given: Entries, defaults: Entries) -> Entries:
    merged = _over({"about": {}, **given} if given else {}, defaults)
    named = _arguments(merged)
    # A default hyperprior goes with the last prior that names it.
    return {
        key: body for key, body in merged.items() if key not in HYPERPARAMETERS or key in (*given, *named)
    }


def _arguments(body: Any) -> list[Any]:
    inner = list(body.values()) if isinstance(body, Mapping) else body
    return [leaf for own in inner for leaf in _arguments(own)] if isinstance(inner, list) else [body]


def default_priors(choices: Choices, table: Serosurvey, starts: Sequence[float]) -> Entries:
    usual = read_toml(builtin("priors", ".toml")[DEFAULT])
    wanted = [*sorted(choices.freed), *["maternal_duration", "maternal_share"] * choices.maternal]
    wanted += ["force"] * (choices.form != "outbreaks") + ["group_sd"] * choices.is_pooled
    priors = {name: usual[name] for name in ("about", *wanted, *["attack_rate"] * bool(choices.outbreaks))}
    level = {key: value for key, value in usual["force"].items() if key != "source"}
    between = {"dist": "LogNormal", "sigma": "group_sd", "source": "Ours: the groups are exchangeable"}
    if starts:
        priors["force"] = {
            "dist": "GaussianRandomWalk",
            "along": "from_age" if choices.form == "age" else "from_year",
            "link": "log",
            "sigma": "force_step_sd",
            "init_dist": level,
            "source": "Ours: a random walk on the log scale, from the prior of a constant force",
        }
        step, width = usual["force_step_sd"], (starts[-1] - starts[0]) / (len(starts) - 1)
        priors["force_step_sd"] = step | {"sigma": round(min(step["sigma"] * math.sqrt(width), 1), 3)}
    if choices.by_ratio:
        priors["force_ratio"] = between | {"mu": 0}
    elif choices.is_pooled:
        priors["force"] = between | {"mu": "mean_log_force"}
        priors["mean_log_force"] = usual["force"] | {
            "dist": "Normal",
            "source": "Ours: as for a single force",
        }
    # Each begins where the one before it is, so that two outbreaks cannot swap their labels.
    lower: float | str = table.first_birth
    for number in range(1, choices.outbreaks + 1):
        label = f"outbreak_year[{number}]" if choices.outbreaks > 1 else "outbreak_year"
        since = "the oldest person's birth" if number == 1 else "the outbreak before"
        source = f"Ours: any time from {since} to the last survey"
        priors[label] = {"dist": "Uniform", "lower": lower, "upper": table.last_survey, "source": source}
        lower = label
    for name, (correct, samples) in choices.validations.items():
        source = (
            f"A flat prior, updated with a validation in which {correct} of {samples} results were correct"
        )
        priors[name] = {"dist": "Beta", "alpha": 1 + correct, "beta": 1 + samples - correct, "source": source}
    return priors
