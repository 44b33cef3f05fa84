"""NUTS through nutpie, with low-rank adaptation for the narrow ridges that small surveys leave."""

from dataclasses import replace

import numpy as np

from calib._errors import InputError
from calib._infer.density import Density
from calib._infer.samplers.base import Draws, Request, Sampler
from calib._infer.samplers.nuts_chains import Chain, load_libraries, run_all
from calib._infer.samplers.shear import Shear
from calib._infer.shortcuts import with_loose_tolerance
from calib._infer.starts import around, populations
from calib._numbers import listed
from calib._predict.batches import evaluated
from calib._progress import counted_step
from calib._trace import Program

_ATTEMPTS = (
    {"target_accept": 0.9},
    {"target_accept": 0.97, "tune": 1000},
    {"target_accept": 0.995, "tune": 2000},
)
# With more elements, its adaptation costs several times the sampling. Structured priors leave few ridges, so they
# keep it for a retry.
_MOST_FOR_LOW_RANK = 120
_LOOSE_ERROR = 0.002  # In the log density, so no draw's weight is out by more than 0.2%.


def prepare(density: Density) -> None:
    """Load and lay out what the chains need, before they are timed or started from threads."""
    load_libraries()
    density.prepare()


def sample(density: Density, request: Request) -> Draws:
    """A loose tolerance serves if it matches the exact solvers on draws made without it, and on every draw kept."""
    # Few parameters leave less to learn.
    tune, rng = request.settings.get("tune", min(600, 250 + 20 * density.size)), request.rng
    settings = {"tune": tune, **request.settings}
    if len(request.starts) and density.size > _MOST_FOR_LOW_RANK and tune < _ATTEMPTS[1]["tune"]:
        settings["mass_matrix"] = "diagonal"
    # One population can lose a mode, and chains that shared it would agree with each other.
    size, rngs, modes = density.affordable(25, 50), rng.spawn(request.chains), request.modes
    if modes:
        clouds = [around(density, modes[k % len(modes)], size, own) for k, own in enumerate(rngs)]
    elif len(request.starts):
        clouds = list(request.starts)
    else:
        clouds = populations(density, size, rngs, sharing=4)
    name = density.fingerprint() if request.checkpoint.path else ""
    cloud, starts = (
        np.concatenate(clouds),
        [(_start(density, own), int(rng.integers(2**63))) for own in clouds],
    )

    def run(program: Program, tolerance: str) -> Draws:
        chains = [
            Chain(program, f"{name} {tolerance}", shear, *s, settings, request.checkpoint) for s in starts
        ]

        def drawn(count: int, may_go_on: bool) -> Draws:
            run_all(chains, count, request.update, may_go_on)
            stats = {k: np.array([c.result["stats"][k] for c in chains]) for k in chains[0].result["stats"]}
            return Draws(np.array([chain.result["points"] for chain in chains]), stats, settings)

        found = drawn(request.draws, may_go_on=bool(request.wanted))
        if request.wanted and (count := request.wanted(found)) > request.draws:
            found = drawn(count, may_go_on=False)
        density.status_counts += sum(chain.result["counts"] for chain in chains)
        return found

    exact = density.with_gradient
    loose = with_loose_tolerance(exact, cloud[np.abs(cloud - np.median(cloud, axis=0)).sum(axis=1).argmin()])
    rough = evaluated(loose, cloud)[0]
    shear = Shear.none(density.size) if modes else Shear.fitted(cloud, rough[:, 1:])
    if loose is not exact and _agree(density.log_posterior(cloud), rough[:, 0]):
        found = run(loose, "loose")
        points, claimed = np.concatenate(found.points), found.stats["lp"]
        with counted_step("Solving the draws in full", len(points)):
            values, predictions = density.solved(points)
        if _agree(values, claimed.ravel()):
            return replace(found, log_posterior=values.reshape(claimed.shape), predictions=predictions)
    found = run(exact, "full")
    return replace(found, log_posterior=found.stats["lp"])


SAMPLER = Sampler(sample, attempts=_ATTEMPTS, needs_gradient=True, resumes=True, prepare=prepare)


def _agree(full: np.ndarray, loose: np.ndarray) -> bool:
    return bool(np.all(np.abs(full - loose) < _LOOSE_ERROR))


def _start(density: Density, points: np.ndarray) -> np.ndarray:
    """The first at which the gradient is finite."""
    for point in points:
        if (finite := np.isfinite(density.with_gradient(point)[0][0])).all():
            return point
    labels = [label for label, usable in zip(density.labels, finite[1:], strict=False) if not usable]
    raise InputError(
        f"{density.study.model_file or 'the model'}: it has values but no finite derivative by {listed(labels, 4)}, "
        "as where a root or a power is taken of 0. Keep that number above 0, or fit without gradients: add "
        '`sampler="emcee"` or `sampler="smc"`.'
    )
