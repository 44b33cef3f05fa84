"""NUTS through nutpie, with low-rank adaptation for the narrow ridges that small surveys leave."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

from calib._errors import InputError
from calib._infer.density import Density
from calib._infer.samplers.base import Draws, Request, Sampler
from calib._infer.shortcuts import with_loose_tolerance
from calib._infer.starts import around, population
from calib._kernels import codes
from calib._numbers import listed
from calib._parallel import cores
from calib._progress import Update
from calib._trace import Program

_ATTEMPTS = (
    {"target_accept": 0.9},
    {"target_accept": 0.97, "tune": 1000},
    {"target_accept": 0.995, "tune": 2000},
)
_LOOSE_ERROR = 0.002  # In the log density, so no draw's weight is out by more than 0.2%.
_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "depth": "tree_depth"}
_STATS |= {"n_steps": "n_steps", "step_size": "step_size", "mean_tree_accept": "acceptance_rate"}
_STATS |= {"maxdepth_reached": "reached_max_treedepth"}


def prepare(density: Density) -> None:
    """Load and lay out what the chains need, before they are timed or started from threads."""
    import_module("calib._kernels.callback")
    _nutpie_core()
    density.prepare()


def sample(density: Density, request: Request) -> Draws:
    """A loose tolerance serves if it matches the exact solvers on draws made without it, and on every draw kept."""
    # Few parameters leave less to learn.
    tune, rng = request.settings.get("tune", min(600, 250 + 20 * density.size)), request.rng
    settings = {"tune": tune, "target_accept": request.settings["target_accept"]}
    # One population can lose a mode, and chains that shared it would agree with each other.
    size = density.affordable(25, 50)
    clouds = [
        around(density, request.modes[k % len(request.modes)], size, own)
        if request.modes
        else population(density, size, own, sharing=4)
        for k, own in enumerate(rng.spawn(request.chains))
    ]
    cloud, starts = (
        np.concatenate(clouds),
        [(_start(density, own), int(rng.integers(2**63))) for own in clouds],
    )

    def run(program: Program) -> Draws:
        everyone = [_Chain(program, *start) for start in starts]
        _run_all(everyone, request.draws, request.update, **settings)
        density.status_counts += sum(chain.status_counts for chain in everyone)
        return Draws(
            np.array([chain.points[tune:] for chain in everyone]),
            {name: np.array([chain.stats[name][tune:] for chain in everyone]) for name in _STATS.values()},
            settings,
        )

    def is_exact(points: np.ndarray, values: np.ndarray) -> bool:
        return bool(np.all(np.abs(density.log_posterior(points) - values) < _LOOSE_ERROR))

    exact = density.with_gradient
    loose = with_loose_tolerance(exact, cloud[np.abs(cloud - np.median(cloud, axis=0)).sum(axis=1).argmin()])
    if loose is not exact and is_exact(cloud, loose(cloud)[0][:, 0]):
        found = run(loose)
        if is_exact(np.concatenate(found.points), found.stats["lp"].ravel()):
            return found
    return run(exact)


SAMPLER = Sampler(sample, attempts=_ATTEMPTS, needs_gradient=True, prepare=prepare)


def _start(density: Density, points: np.ndarray) -> np.ndarray:
    """The first at which the gradient is finite."""
    for point in points:
        if (finite := np.isfinite(density.with_gradient(point)[0][0])).all():
            return point
    labels = [label for label, usable in zip(density.study.free, finite[1:], strict=False) if not usable]
    raise InputError(
        f"{density.study.model_file or 'the model'}: it has values but no finite derivative by {listed(labels, 4)}, "
        "as where a root or a power is taken of 0. Keep that number above 0, or fit without gradients: add "
        '`sampler="emcee"` or `sampler="smc"`.'
    )


def _run_all(
    everyone: Sequence["_Chain"], draws: int, update: Update, tune: int, target_accept: float
) -> None:
    waiting, running = list(everyone), list[_Chain]()
    try:
        while waiting or running:
            while waiting and len(running) < cores():
                running.append(waiting.pop(0))
                running[-1].start(draws=draws, tune=tune, target_accept=target_accept)
            running = [chain for chain in running if not chain.finish()]
            update(sum(chain.done for chain in everyone) / (len(everyone) * (draws + tune)))
    finally:
        for chain in running:
            chain.cancel()


def _nutpie_core() -> Any:
    """The compiled sampler alone. The package around it spends seconds importing ArviZ's plots."""
    name = "nutpie._lib"
    if name not in sys.modules:
        package: Any = find_spec("nutpie")
        spec: Any = PathFinder.find_spec(name, package.submodule_search_locations)
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


class _Chain:
    """A sampler of its own, since nutpie cannot give a chosen start to each of several chains."""

    def __init__(self, program: Program, start: np.ndarray, seed: int) -> None:
        self._program, self._start, self._seed = program, start, seed
        self.status_counts = np.zeros(max(codes.FAILURES) + 1, np.int64)
        self.done = 0
        self._sampler: Any = None

    def start(self, draws: int, tune: int, target_accept: float) -> None:
        from calib._kernels import callback

        core, program, size = _nutpie_core(), self._program, len(self._start)
        arrays: list[np.ndarray] = [program.code, program.steps, program.fields, program.output_slots]
        arrays += [program.memory.copy(), np.empty(size), self.status_counts]
        user_data = callback.describe(*arrays)
        shared = user_data.ctypes.data, (user_data, arrays)  # The second keeps the first valid.
        lengths = {"element": size}
        log_density = core.LogpFunc(callback.log_density.address, *shared)
        keep = core.ExpandFunc(size, size, callback.keep_position.address, *shared)
        kept = core.PyVariable.new_variables(
            ["point"], ["float64"], [(size,)], lengths, {"point": ("element",)}
        )
        model = core.PyMcModel(
            log_density, keep, kept, size, lengths, {}, lambda seed: self._start.copy(), None
        )
        settings = core.PyNutsSettings.LowRank(self._seed)
        settings.update(
            {"num_chains": 1, "num_draws": draws, "num_tune": tune, "target_accept": target_accept}
        )
        silent, storage = core.ProgressType.none(), core.PyStorage.arrow()
        self._sampler = core.PySampler.from_pymc(
            settings, 1, model, silent, self._note_progress, 100, storage
        )

    def _note_progress(self, chains: Sequence[Any]) -> None:
        self.done = chains[0].finished_draws

    def finish(self) -> bool:
        """Collects the draws, if they are all there."""
        import pyarrow

        try:
            self._sampler.wait(0.003)
        except TimeoutError:
            return False
        (draws,), (stats,) = self._sampler.take_results().get_arrow_trace()
        self.points = np.array(pyarrow.array(draws.column("point")).flatten()).reshape(draws.num_rows, -1)
        self.stats = {name: np.array(pyarrow.array(stats.column(theirs))) for theirs, name in _STATS.items()}
        self.done = len(self.points)
        return True

    def cancel(self) -> None:
        if self._sampler is not None and not self._sampler.is_empty(ignore_error=True):
            self._sampler.abort()
