"""From runs to an emulator."""

from collections.abc import Callable, Sequence

import numpy as np

from calib._surrogate.emulator.design import Region
from calib._surrogate.emulator.model import Emulator, Layers
from calib._surrogate.emulator.process import classify, regress
from calib._surrogate.emulator.runs import Observer, Runs, together
from calib._surrogate.emulator.scales import Inputs, Links

_RUNS_A_KNOT = 4
_THINNING = 4  # Of the later waves, so that the broad process does not serve their small region alone.


def fewest_usable(inputs: Inputs) -> int:
    return 12 + 4 * len(inputs.columns)


def train(
    observer: Observer, inputs: Inputs, waves: Sequence[Runs], region: Region | None, observed_only: bool
) -> Emulator:
    """Without a region, or with too few usable runs in it, the emulator has only its broad layer."""
    study, size, runs = observer.study, observer.size, together(waves)
    defined = np.isfinite(runs.values[runs.usable]).all(axis=0)
    kept = np.arange(size) if observed_only else np.flatnonzero(defined)
    links = Links.of(runs.values[runs.usable][:, kept])
    x, dimensions = inputs.to(runs.thetas), len(inputs.columns)

    wide = together([waves[0], *(wave[::_THINNING] for wave in waves[1:])])
    layers = [(wide, min(15 + 10 * dimensions, 80))]
    if region is not None and (close := runs[region.reach(x) <= 1]).usable.sum() >= fewest_usable(inputs):
        layers.append((close, min(20 + 20 * dimensions, 160)))
    else:
        region = None

    def each_layer[T](fit: Callable[[np.ndarray, Runs, int], T], only_usable: bool) -> list[T]:
        chosen = [(part[part.usable] if only_usable else part, most) for part, most in layers]
        return [fit(inputs.to(p.thetas), p, min(most, len(p) // _RUNS_A_KNOT)) for p, most in chosen]

    fits = each_layer(lambda at, part, most: regress(at, links.to(part.values[:, kept]), size, most), True)
    odds = None
    if not runs.usable.all():
        classifiers = each_layer(lambda at, part, most: classify(at, part.usable, most), False)
        odds = Layers(classifiers[0], classifiers[-1] if region else None, region)
    outputs = [observer.outputs[j] for j in kept]
    return Emulator(
        inputs=inputs,
        labels=[study.free[i] for i in inputs.columns],
        limits=np.array([x.min(axis=0), x.max(axis=0)]),
        outputs=outputs,
        shapes={name: list(study.shape(name)) for name, _ in outputs},
        links=links,
        surface=Layers(fits[0][0], fits[-1][0] if region else None, region),
        odds=odds,
        mixing=_correlation_factor(fits[-1][1][:, :size], trusted=region is not None),
    )


def _correlation_factor(residuals: np.ndarray, trusted: bool) -> np.ndarray:
    """A root of the residuals' correlation. One that is pooled over the whole prior is only half believed."""
    count, size = residuals.shape
    unit = residuals / np.maximum(np.sqrt((residuals**2).sum(axis=0)), 1e-300)
    correlation = unit.T @ unit * (1 - size / (size + count)) * (1 if trusted else 0.5)
    np.fill_diagonal(correlation, 1)
    return np.linalg.cholesky(correlation)
