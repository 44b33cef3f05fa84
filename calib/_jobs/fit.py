"""A fit's path: from a study to a predictor, draws, the DataTree and the record."""

import uuid
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from calib._checkpoint import Checkpoint
from calib._infer.samplers import sampler_named
from calib._infer.sampling import Asked, posterior_draws
from calib._kernels import codes
from calib._predict.predictor import Predictor
from calib._run.paths import without_folders
from calib._run.record import describe, plain
from calib._run.resume import resumable, seed_of
from calib._run.run import Run, store
from calib._study.study import LoadedStudy
from calib._surrogate.choose import ready_to_fit


def fitted(
    study: LoadedStudy, asked: Asked, seed: int | None, out: Path | None, overwrite: bool, progress: bool
) -> Run:
    """`seed` is the caller's own. Without one, an interrupted fit goes on with the seed that it had."""
    predictor, checkpoint = ready_to_fit(study, progress), Checkpoint()
    with ExitStack() as stack:
        if sampler_named(asked.name).resumes:
            settings = [asdict(asked) | {"seed": seed}, predictor.surrogate and predictor.surrogate.record]
            checkpoint = stack.enter_context(resumable(asked.name, [study], settings))
            asked = replace(asked, seed=seed_of(checkpoint, asked.seed))
        run = sampled(predictor, asked, progress, checkpoint)
        if out is not None:
            store(run, out, overwrite)
    return run


def sampled(
    predictor: Predictor, asked: Asked, progress: bool, checkpoint: Checkpoint, conflict_draws: int = 5000
) -> Run:
    study = predictor.study
    record = describe(study) | {"id": uuid.uuid4().hex, "asked": asdict(asked)}
    sampling, predicting, bridging = np.random.default_rng(asked.seed).spawn(3)
    density, draws = posterior_draws(predictor, asked, sampling, progress, checkpoint)

    import xarray as xr

    from calib._infer.evidence import marginal_likelihood
    from calib._infer.tree import posterior_groups, prior_groups

    before, statuses = prior_groups(density.predictor, density.affordable(1000, 4000), predicting)
    groups = posterior_groups(density, draws, predicting) | before
    counts = density.status_counts
    record["sampler"] = {
        "name": asked.name,
        "chains": asked.chains,
        "draws": draws.points.shape[1],
        "seed": asked.seed,
        **draws.settings,
        "follows_path": density.predictor.integrates_first,
        "evaluations": counts.sum(),
        "rejections": {why: counts[code] for code, why in codes.FAILURES.items() if counts[code]},
        "prior_failures": {
            why: np.mean(statuses == code) for code, why in codes.FAILURES.items() if code in statuses
        },
        "problems": draws.problems,
    }
    record["evidence"] = marginal_likelihood(density, draws.points, bridging, conflict_draws)
    if surrogate := predictor.surrogate:
        from calib._surrogate.check import against_simulator

        thetas = density.constrain(np.concatenate(draws.points))
        check, problems = against_simulator(density.predictor, thetas, predicting, progress)
        problems += surrogate.problems(thetas[:, : len(study.priors)])
        found = {**surrogate.record, "check": check, "problems": problems}
        record["surrogate"] = without_folders(plain(found), study)
    tree = xr.DataTree.from_dict({name: group for name, group in groups.items() if group.data_vars})
    tree.attrs = {"calib_format": record["format"], "calib_run": record["id"]}
    return Run(tree, plain(record))
