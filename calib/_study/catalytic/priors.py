"""The default priors of a catalytic study, under the user's own."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from calib._declare.elements import split_label
from calib._declare.schema import read_toml
from calib._errors import InputError, located
from calib._study.builtin import builtin, find, prior_sets
from calib._study.catalytic.choices import Choices
from calib._study.catalytic.table import Serosurvey

DEFAULT = "catalytic-default"
type Entries = dict[str, Any]  # As in a prior file.


class Given(NamedTuple):
    """The user's prior set, with the sets that it extends."""

    name: str
    place: str
    entries: Entries

    @property
    def names(self) -> set[str]:
        return {split_label(key)[0] for key in self.entries}


def given_priors(
    wanted: str | Path | Mapping[str, Any], folder: Path, within: tuple[Path, ...] = ()
) -> Given:
    if isinstance(wanted, Mapping):
        given = Given("custom", "`priors`", dict(wanted))
    else:
        beside = {p.stem: p for p in folder.glob("*.toml") if within and p.resolve() not in within}
        with located("`priors`"):
            path = find("prior set", wanted, prior_sets("catalytic", folder) | beside, folder)
            if path.resolve() in within:
                raise InputError(f"'{wanted}' would extend itself. Name another set, or remove this key.")
        if path == builtin("priors", ".toml")[DEFAULT]:
            return Given(str(wanted), "", {})
        given, folder, within = (
            Given(path.stem, str(path), read_toml(path)),
            path.parent,
            (*within, path.resolve()),
        )
    about = given.entries.get("about")
    if not (isinstance(about, Mapping) and isinstance(about.get("extends"), str)):
        return given
    own = given.entries | {"about": {key: value for key, value in about.items() if key != "extends"}}
    return given._replace(entries=_over(own, given_priors(about["extends"], folder, within).entries))


def _over(own: Entries, base: Entries) -> Entries:
    """An entry for a whole parameter replaces all the base's for it. One for some elements leaves the others."""
    whole = {
        key for key, body in own.items() if not isinstance(body, Mapping) or {"dist", "value"} & set(body)
    }
    merged = {key: body for key, body in base.items() if split_label(key)[0] not in whole}
    for key, body in own.items():
        if key in merged and key != "about" and key not in whole:
            shared = {name: value for name, value in body.items() if not isinstance(value, Mapping)}
            for inner in body.keys() - shared.keys():
                merged[f"{key}[{inner}]"] = shared | body[inner]
        else:
            merged[key] = body
    return merged


def with_defaults(given: Entries, defaults: Entries, fixed: Collection[str]) -> Entries:
    """`fixed` are the labels that the settings fix."""
    stated = {key: body for key, body in defaults.items() if not {key, split_label(key)[0]} & set(fixed)}
    merged = _over(given, stated)
    # A default hyperprior goes with the last prior that names it.
    for name in ("force_step_sd", "group_sd", "mean_log_force"):
        if name not in given and not any(name in _arguments(body) for body in merged.values()):
            merged.pop(name, None)
    return merged


def _arguments(body: Any) -> list[Any]:
    return [x for inner in body.values() for x in _arguments(inner)] if isinstance(body, Mapping) else [body]


def default_priors(choices: Choices, table: Serosurvey, starts: Sequence[float], by_ratio: bool) -> Entries:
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
    if by_ratio:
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
