"""NUTS through nutpie, with low-rank adaptation for the narrow ridges that small surveys leave."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calib._infer.density import Density
from calib._infer.draws import Draws
from calib._infer.starts import far_apart, population
from calib._parallel import cores
from calib._progress import Update

# The acceptance rate to aim for and the warm-up draws, as effort rises.
_EFFORTS = ((0.9, 600), (0.97, 1000), (0.995, 2000))
_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "depth": "tree_depth"}
_STATS |= {"n_steps": "n_steps", "step_size": "step_size", "mean_tree_accept": "acceptance_rate"}
_STATS |= {"maxdepth_reached": "reached_max_treedepth"}


def sample(
    density: Density, chains: int, draws: int, effort: int, rng: np.random.Generator, update: Update
) -> Draws:
    target_accept, tune = _EFFORTS[effort]
    starts = far_apart(population(density, density.affordable(40, 200), rng), chains)
    waiting = [_Chain(density, start, int(rng.integers(2**63))) for start in starts]
    everyone, running = list(waiting), list[_Chain]()
    try:
        while waiting or running:
            while waiting and len(running) < cores():
                running.append(waiting.pop(0))
                running[-1].start(draws=draws, tune=tune, target_accept=target_accept)
            running = [chain for chain in running if not chain.finish()]
            update(sum(chain.done for chain in everyone) / (chains * (draws + tune)))
    finally:
        for chain in running:
            chain.cancel()
    density.tally += sum(chain.tally for chain in everyone)
    return Draws(
        np.array([chain.points[tune:] for chain in everyone]),
        {name: np.array([chain.stats[name][tune:] for chain in everyone]) for name in _STATS.values()},
        {"tune": tune, "target_accept": target_accept},
    )


class _Chain:
    """A sampler of its own, since nutpie cannot give a chosen start to each of several chains."""

    def __init__(self, density: Density, start: np.ndarray, seed: int) -> None:
        self._program, self._start, self._seed = density.with_gradient, start, seed
        self.tally = np.zeros_like(density.tally)
        self.done = 0
        self._sampler: Any = None

    def start(self, **settings: Any) -> None:
        import nutpie
        from nutpie.compile_pymc import CompiledPyMCModel

        from calib._kernels import callback

        program, size = self._program, len(self._start)
        arrays: list[np.ndarray] = [program.code, program.steps, program.fields, program.output_slots]
        arrays += [program.memory.copy(), np.empty(size), self.tally]
        model = CompiledPyMCModel(
            compiled_logp_func=callback.log_density,
            compiled_expand_func=callback.keep_position,
            initial_point_func=lambda seed: self._start.copy(),
            user_data=callback.describe(*arrays),
            shared_data=dict(enumerate(arrays)),
            shape_info=(["point"], None, [(size,)]),
            n_expanded=size,
            _n_dim=size,
            **dict.fromkeys(["dims", "shared_var_keys", "logp_func", "expand_func", "_shapes", "_coords"]),
        )
        self._sampler = nutpie.sample(
            model,
            chains=1,
            seed=self._seed,
            adaptation="low_rank",
            blocking=False,
            return_raw_trace=True,
            progress_bar=False,
            progress_callback=self._note_progress,
            **settings,
        )

    def _note_progress(self, chains: Sequence[Any]) -> None:
        self.done = chains[0].finished_draws

    def finish(self) -> bool:
        """Collects the draws, if they are all there."""
        import pyarrow

        try:
            (draws,), (stats,) = self._sampler.wait(timeout=0.003).get_arrow_trace()
        except TimeoutError:
            return False
        self.points = np.array(pyarrow.array(draws.column("point")).flatten()).reshape(draws.num_rows, -1)
        self.stats = {name: np.array(pyarrow.array(stats.column(theirs))) for theirs, name in _STATS.items()}
        self.done = len(self.points)
        return True

    def cancel(self) -> None:
        if self._sampler is not None:
            self._sampler.cancel()
