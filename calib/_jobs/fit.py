"""A fit's path: from a study to a predictor, draws, the DataTree and the record."""

import uuid
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from calib._checkpoint import Checkpoint
from calib._errors import InputError
from calib._infer.asked import Asked
from calib._infer.samplers import FOR_MODES, sampler_named
from calib._kernels import codes
from calib._predict.flow_chart import flow_charts
from calib._predict.predictor import Predictor
from calib._run.folder import saved_somewhere
from calib._run.paths import without_folders
from calib._run.record import describe, plain
from calib._run.resume import resumable, seed_of
from calib._run.run import Run, store, with_study
from calib._study.catalytic.study import dates_outbreaks
from calib._study.study import LoadedStudy
from calib._surrogate.choose import ready_to_fit


def fitted(
    study: LoadedStudy,
    asked: Asked,
    seed: int | None,
    out: Path | None,
    overwrite: bool,
    progress: bool,
    simulator_minutes: float | None,
) -> Run:
    """`seed` is the caller's own. Without one, an interrupted fit goes on with the seed that it had."""
    predictor, checkpoint = ready_to_fit(study, progress), Checkpoint()
    with ExitStack() as stack:
        if sampler_named(asked.name).resumes:
            settings = [asdict(asked) | {"seed": seed}, predictor.surrogate and predictor.surrogate.record]
            checkpoint = stack.enter_context(resumable(asked.name, [study], settings))
            asked = replace(asked, seed=seed_of(checkpoint, asked.seed))
        run = sampled(predictor, asked, progress, checkpoint, simulator_minutes)
        if out is not None:
            saved_somewhere(out, lambda place: store(run, place, overwrite and place == out))
    return with_study(run, study)


def sampled(
    predictor: Predictor,
    asked: Asked,
    progress: bool,
    checkpoint: Checkpoint,
    simulator_minutes: float | None = None,
) -> Run:
    if predictor.no_gradient and sampler_named(asked.name).needs_gradient:
        raise InputError(predictor.no_gradient)  # Before the slow imports.
    from calib._infer.convergence import TAIL_PROBABILITY
    from calib._infer.pointwise import pointwise_groups
    from calib._infer.sampling import posterior_draws
    from calib._jobs.fitted_curves import fitted_curves
    from calib._jobs.side_jobs import after_sampling

    study = predictor.study
    record: dict[str, Any] = describe(study) | {"id": uuid.uuid4().hex, "asked": asdict(asked)}
    sampling, predicting, checking = np.random.default_rng(asked.seed).spawn(3)
    if asked.sampler is None and dates_outbreaks(study):
        asked = replace(asked, sampler=FOR_MODES)
    result = posterior_draws(predictor, asked, sampling, progress, checkpoint)
    density, draws = result.density, result.draws
    points, counts = np.concatenate(draws.points), density.status_counts
    side = after_sampling(density, draws, predicting, checking)
    groups, statuses = side.groups, side.prior_statuses
    record["sampler"] = {
        "name": result.name,
        "chains": asked.chains,
        "draws": draws.points.shape[1],
        "seed": asked.seed,
        "tail_probability": TAIL_PROBABILITY,
        **draws.settings,
        "follows_path": density.predictor.integrates_first,
        "evaluations": counts.sum(),
        "rejections": {why: counts[code] for code, why in codes.FAILURES.items() if counts[code]},
        "prior_failures": {
            why: np.mean(statuses == code) for code, why in codes.FAILURES.items() if code in statuses
        },
        "unsolved_nearby": side.unsolved_nearby,
        "problems": draws.problems,
        "cautions": density.predictor.cautions,
    }
    record["second_opinion"] = side.second_opinion
    record["evidence"], record["influence"] = result.coverage.evidence | side.conflict, side.influence
    if surrogate := predictor.surrogate:
        from calib._infer.tree import posterior_groups
        from calib._surrogate.verify import verified

        found = verified(density, points, simulator_minutes, checking, progress)
        record["surrogate"] = without_folders(plain(surrogate.record | found.record), study)
        record["evidence"] |= found.evidence
        if found.points is not None:
            corrected = replace(draws, points=found.points.reshape(draws.points.shape))
            solved = density.predictor.salvaged(density.constrain(found.points))
            groups |= posterior_groups(density, corrected, solved, predicting, found.arguments)
    record["curves"], curves = fitted_curves(density.predictor, density.constrain(points))
    record["flows"], groups = flow_charts(study), groups | curves | pointwise_groups(study, groups)
    import xarray as xr

    tree = xr.DataTree.from_dict({name: group for name, group in groups.items() if group.data_vars})
    tree.attrs = {"calib_format": record["format"], "calib_run": record["id"]}
    return Run(tree, plain(record))
