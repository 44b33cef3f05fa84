"""NUTS chains on nutpie's compiled core, which go on from a checkpoint where they stopped."""

import hashlib
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from time import monotonic
from typing import Any

import numpy as np

from calib._checkpoint import SECONDS_UNSAVED, Checkpoint
from calib._infer.samplers.shear import Shear
from calib._parallel import cores
from calib._progress import Update
from calib._trace import Program
from calib._turns import out_of_turn

_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "depth": "tree_depth"}
_STATS |= {"n_steps": "n_steps", "step_size": "step_size", "mean_tree_accept": "acceptance_rate"}
_STATS |= {"maxdepth_reached": "reached_max_treedepth"}


def load_libraries() -> None:
    import_module("calib._infer.samplers.gradients")
    import_module("pyarrow")
    _nutpie_core()


def _nutpie_core() -> Any:
    """The compiled sampler alone. The package around it spends seconds importing ArviZ's plots."""
    name = "nutpie._lib"
    if name not in sys.modules:
        package: Any = find_spec("nutpie")
        spec: Any = PathFinder.find_spec(name, package.submodule_search_locations)
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


class Chain:
    """A sampler of its own, since nutpie cannot give a chosen start to each of several chains.

    `density` names the program in the checkpoint. `result` has the kept points, their statistics, and status counts.
    """

    def __init__(
        self,
        program: Program,
        density: str,
        shear: Shear,
        start: np.ndarray,
        seed: int,
        settings: Mapping[str, Any],
        checkpoint: Checkpoint,
    ) -> None:
        self._program, self._shear, self._seed, self._settings = program, shear, seed, settings
        self._start = shear.straightened(start)
        described = repr([density, start.tolist(), shear.across.tolist(), seed, dict(settings)])
        self._name, self._checkpoint = hashlib.sha256(described.encode()).hexdigest()[:16], checkpoint
        self._gradients: Any = None
        self._sampler: Any = None
        self.result: dict[str, Any] = {}
        self.tune, self.done, self._key = settings["tune"], 0, ""

    def start(self, draws: int) -> bool:
        """Says whether there is anything to do. A chain that has run before goes on to so many draws."""
        from calib._infer.samplers.gradients import Gradients
        from calib._kernels import callback

        self._key, self.done = f"{self._name} {draws}", 0
        self.result = self._checkpoint.done.get(self._key, {})
        if self.result:
            self.done = self.tune + draws
            return False
        self._gradients = self._gradients or Gradients(
            self._program, self._shear, self._checkpoint.beside(self._name)
        )
        self._gradients.rewind()
        core, size = _nutpie_core(), len(self._start)
        shared = self._gradients.user_data.ctypes.data, self._gradients  # The second keeps the first valid.
        lengths = {"element": size}
        log_density = core.LogpFunc(self._gradients.address, *shared)
        keep = core.ExpandFunc(size, size, callback.keep_position.address, *shared)
        kept = core.PyVariable.new_variables(
            ["point"], ["float64"], [(size,)], lengths, {"point": ("element",)}
        )
        model = core.PyMcModel(
            log_density, keep, kept, size, lengths, {}, lambda seed: self._start.copy(), None
        )
        is_diagonal = self._settings.get("mass_matrix") == "diagonal"
        settings = (core.PyNutsSettings.Diag if is_diagonal else core.PyNutsSettings.LowRank)(self._seed)
        settings.update({"num_chains": 1, "num_draws": draws, "num_tune": self.tune})
        settings.update(
            {key: self._settings[key] for key in ("target_accept", "maxdepth") if key in self._settings}
        )
        silent, storage = core.ProgressType.none(), core.PyStorage.arrow()
        self._sampler = core.PySampler.from_pymc(
            settings, 1, model, silent, self._note_progress, 100, storage
        )
        return True

    def _note_progress(self, chains: Sequence[Any]) -> None:
        self.done = chains[0].finished_draws

    def finish(self, seconds: float, may_go_on: bool) -> bool:
        """Collects the draws, if they are all there within that time."""
        try:
            self._sampler.wait(seconds)
        except TimeoutError:
            return False
        (draws,), (stats,) = self._sampler.take_results().get_arrow_trace()
        straight = _numbers(draws.column("point")).reshape(draws.num_rows, -1)[self.tune :]
        self.result = {
            "points": self._shear.points(straight),
            "stats": {name: _numbers(stats.column(theirs))[self.tune :] for theirs, name in _STATS.items()},
            "counts": self._gradients.status_counts,
        }
        self.done, self._sampler = draws.num_rows, None
        if not may_go_on:
            self._gradients = None
        return True

    def save(self) -> None:
        if self._gradients:
            self._gradients.save()
        if self.result and self._key not in self._checkpoint.done:
            self._checkpoint.add(self._key, self.result)
            self._checkpoint.done[self._key] = self.result

    def cancel(self) -> None:
        if self._sampler is not None and not self._sampler.is_empty(ignore_error=True):
            self._sampler.abort()


def _numbers(column: Any) -> np.ndarray:
    import pyarrow

    array = pyarrow.array(column)
    array = getattr(array, "values", array)  # A list's elements.
    # Arrow's own conversion imports pandas, and DLPack takes no booleans.
    return np.array(array.to_pylist()) if array.type == "bool" else np.from_dlpack(array).copy()


def run_all(everyone: Sequence[Chain], draws: int, update: Update, may_go_on: bool) -> None:
    """One on each core at a time. Chains that `may_go_on` keep what they need for that."""
    waiting, running, began = list(everyone), list[Chain](), monotonic()
    saved_at, at_once = began, cores()
    for chain in everyone:
        chain.done = 0
    try:
        with out_of_turn() as check_still_wanted:
            while waiting or running:
                while waiting and len(running) < at_once:
                    running.append(waiting.pop(0))
                    if not running[-1].start(draws):
                        running.pop()
                running = [chain for chain in running if not chain.finish(0.002, may_go_on)]
                update(sum(chain.done / (chain.tune + draws) for chain in everyone) / len(everyone))
                check_still_wanted()
                # A short fit writes nothing.
                if monotonic() - (saved_at if waiting or running else began) >= SECONDS_UNSAVED:
                    for chain in everyone:
                        chain.save()
                    saved_at = monotonic()
    finally:
        for chain in running:
            chain.cancel()
