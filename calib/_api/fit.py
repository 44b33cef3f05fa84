"""`calib fit`."""

import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from calib._api.arguments import is_record, seed_or_new, whole_number, with_free_parameters
from calib._cluster import using
from calib._errors import InputError, suggest
from calib._infer.sampling import SAMPLERS, posterior_draws
from calib._journal import Journal
from calib._kernels import codes
from calib._run.checkpoint import checkpoint, seed_of
from calib._run.folder import RUN_FILES, check_destination
from calib._run.record import describe, plain, read_record
from calib._run.repeat import study_of
from calib._run.run import Run
from calib._study.load import PriorsLike, StudyLike
from calib._study.study import Study
from calib._surrogate.choose import ready_to_fit

MAX_CHAINS = 64
MAX_DRAWS = 1_000_000
MAX_STORED_NUMBERS = 500_000_000


def fit(
    study: StudyLike,
    *,
    priors: PriorsLike | None = None,
    data: Any = None,
    set: Mapping[str, Any] | None = None,
    sampler: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: bool = True,
    client: Any = None,
) -> Run:
    """Sample a study's posterior with "nuts" (the default), "emcee" or "smc".

    `study`, `priors`, `data` and `set` are as for `load_study`; a saved run.json repeats that run. `draws` is
    for each chain; left alone, it grows until the chains mix. With `out`, the run and its report are saved there.
    `client`, a Dask client or a scheduler's address, takes the runs of a simulator.
    """
    asked: dict[str, Any] = {"sampler": sampler, "chains": chains, "draws": draws, "seed": seed}
    if is_record(study):
        record = read_record(Path(str(study)))
        asked = {key: record["asked"][key] if value is None else value for key, value in asked.items()}
        study = study_of(record, study)
    seed, asked = asked["seed"], checked(**asked)
    if out is not None:
        check_destination(Path(out), RUN_FILES, overwrite)
    loaded = with_free_parameters(study, priors, data, set)
    _check_size(loaded, asked["chains"], asked["draws"])
    with using(client), ExitStack() as stack:
        ready, journal = ready_to_fit(loaded, progress), None
        if asked["sampler"] == "emcee":
            settings = [asked | {"seed": seed}, ready._stand_in and ready._stand_in.record]
            journal = stack.enter_context(checkpoint("emcee", [loaded], settings))
            asked["seed"] = seed_of(journal, asked["seed"])
        run = sampled(ready, asked, progress, journal=journal)
        if out is not None:
            run._store(Path(out), overwrite)
    if out is not None and report:
        from calib._api.report import report as write_report

        try:
            write_report(run)
        except InputError as error:
            raise InputError(
                f"{error} The fit itself is saved: `calib report {run.folder}` writes its report."
            ) from error.__cause__
    return run


def checked(sampler: Any, chains: Any, draws: Any, seed: Any) -> dict[str, Any]:
    if sampler is not None and sampler not in SAMPLERS:
        raise InputError(f"--sampler: there is no '{sampler}'. {suggest(str(sampler), SAMPLERS)}")
    chains = 4 if chains is None else whole_number("chains", chains, 1, MAX_CHAINS)
    draws = None if draws is None else whole_number("draws", draws, 10, MAX_DRAWS)
    return {"sampler": sampler, "chains": chains, "draws": draws, "seed": seed_or_new(seed)}


def _check_size(study: Study, chains: int, draws: int | None) -> None:
    a_draw = sum(map(len, study._labels.values())) + 4 * sum(
        survey.observed.size for survey in study._surveys
    )
    if chains * (draws or 1000) * a_draw > MAX_STORED_NUMBERS:
        raise InputError(
            f"{chains} chains of {draws or 1000:,} draws would store over {MAX_STORED_NUMBERS:,} numbers. "
            "Take fewer with --draws, or merge rows of the survey."
        )


def sampled(
    study: Study,
    asked: dict[str, Any],
    progress: bool,
    conflict_draws: int = 5000,
    journal: Journal | None = None,
) -> Run:
    study = ready_to_fit(study, progress)
    record = describe(study) | {"id": uuid.uuid4().hex, "asked": asked}
    sampling, predicting, weighing = np.random.default_rng(asked["seed"]).spawn(3)
    sampler = asked["sampler"] or "nuts"
    density, draws = posterior_draws(
        study, sampler, asked["chains"], asked["draws"], sampling, progress, journal
    )

    import xarray as xr

    from calib._infer.evidence import weigh
    from calib._infer.tree import posterior_groups, prior_groups

    before, statuses = prior_groups(density.forward, density.affordable(1000, 4000), predicting)
    groups = posterior_groups(density, draws, predicting) | before
    record["sampler"] = {
        "name": sampler,
        "chains": asked["chains"],
        "draws": draws.points.shape[1],
        "seed": asked["seed"],
        **draws.settings,
        "follows_path": density.forward.follow_path,
        "evaluations": density.tally.sum(),
        "rejections": {
            why: density.tally[code] for code, why in codes.FAILURES.items() if density.tally[code]
        },
        "prior_failures": {
            why: np.mean(statuses == code) for code, why in codes.FAILURES.items() if code in statuses
        },
        "problems": draws.problems,
    }
    record["evidence"] = weigh(density, draws.points, weighing, conflict_draws)
    if stand_in := study._stand_in:
        from calib._surrogate.check import against_simulator

        thetas = density.constrain(np.concatenate(draws.points))
        check, problems = against_simulator(density.forward, thetas, predicting, progress)
        problems += stand_in.doubts(thetas[:, : len(study._priors)])
        record["surrogate"] = {**stand_in.record, "check": check, "problems": problems}
    tree = xr.DataTree.from_dict({name: group for name, group in groups.items() if group.data_vars})
    tree.attrs = {"calib_format": record["format"], "calib_run": record["id"]}
    return Run(tree, plain(record))
