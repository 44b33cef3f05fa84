"""Each survey's observed variable in the PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from calib._study.survey import Survey


def observe(survey: Survey, arguments: Mapping[str, Any], observed: Any) -> None:
    family, shared = survey.spec.family, {"observed": observed, "dims": list(survey.coords)}
    if not (survey.spec.effective or survey.suppressed):
        getattr(pm, family.distribution)(survey.name, **arguments, **shared)
        return
    names = sorted(arguments)  # So n comes before p, as in the signature below.

    def logp(value: Any, *given: Any) -> Any:
        named = dict(zip(names, given, strict=True))
        return _censored(survey, value, named) if survey.suppressed else _effective(survey, value, **named)

    def random(*given: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        return family.draw(rng, **dict(zip(names, given, strict=True)))

    signature = "(),(k)->(k)" if survey.classes else None
    pm.CustomDist(
        survey.name,
        *(arguments[name] for name in names),
        logp=logp,
        random=random,
        signature=signature,
        dtype="int64" if survey.suppressed else "float64",
        **shared,
    )


def _effective(survey: Survey, value: Any, n: Any, p: Any) -> Any:
    """The multinomial's density, at counts that need not be whole."""
    if not survey.classes:
        value, p = pt.stack([value, pt.maximum(n - value, 0)], axis=-1), pt.stack([p, 1 - p], axis=-1)
    # A class that nobody is in may have no probability. Its logarithm must then stay out of the gradient.
    terms = value * pt.log(pt.switch(value > 0, p, 1.0)) - pt.gammaln(value + 1)
    return pt.switch(pt.all(p >= 0, axis=-1), pt.gammaln(n + 1) + terms.sum(axis=-1), -np.inf)


def _censored(survey: Survey, value: Any, arguments: Mapping[str, Any]) -> Any:
    """A count inside its row's range is known only to be there. One outside, as in a simulated survey, is exact."""
    distribution = getattr(pm, survey.spec.family.distribution)
    exact = pm.logp(distribution.dist(**arguments), value)
    rows = np.array(list(survey.suppressed))
    low, high = np.array(list(survey.suppressed.values())).T
    counts = low + np.arange((high - low).max() + 1)[:, None]
    own = distribution.dist(**{name: given[rows] for name, given in arguments.items()})
    terms = pt.switch(counts <= high, pm.logp(own, np.minimum(counts, high)), -np.inf)
    top = pt.maximum(terms.max(axis=0), -1e300)
    summed = top + pt.log(pt.exp(terms - top).sum(axis=0))
    chosen = pt.switch((value[rows] >= low) & (value[rows] <= high), summed, exact[rows])
    order = np.arange(len(survey))
    order[rows] = len(survey) + np.arange(len(rows))
    return pt.concatenate([exact, chosen])[order]
