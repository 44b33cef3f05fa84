"""One element's own prior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calib._declare.families import FAMILIES
from calib._errors import InputError
from calib._trace.nodes import sp


@dataclass(frozen=True)
class Prior:
    """A distribution, truncated at `lower` and `upper`."""

    dist: str
    arguments: tuple[float, ...]
    lower: float = -math.inf
    upper: float = math.inf
    source: str = ""
    method: str = ""  # How the published figure became a distribution.
    ours: bool = False  # Whether the width is the set's own choice, not the source's.
    published: float | None = None  # The source's point value, in the parameter's unit.
    conversion: str = ""

    @property
    def named_arguments(self) -> dict[str, float]:
        return dict(zip(FAMILIES[self.dist].arguments, self.arguments, strict=True))

    @property
    def support(self) -> tuple[float, float]:
        low, high = FAMILIES[self.dist].support(*self.arguments)
        return max(low, self.lower), min(high, self.upper)

    @property
    def cuts(self) -> dict[str, float]:
        """The limits that remove something from the distribution."""
        low, high = FAMILIES[self.dist].support(*self.arguments)
        limits = (("lower", self.lower, self.lower > low), ("upper", self.upper, self.upper < high))
        return {name: value for name, value, bites in limits if bites}

    def _whole_cdf(self, x: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            return FAMILIES[self.dist].cdf(np.clip(np.asarray(x), *self.support), *self.arguments)

    def cdf(self, x: ArrayLike) -> np.ndarray:
        first, last = self._whole_cdf(np.array(self.support))
        return (self._whole_cdf(x) - first) / (last - first)

    def quantile(self, q: ArrayLike) -> np.ndarray:
        first, last = self._whole_cdf(np.array(self.support))
        with np.errstate(all="ignore"):
            x = FAMILIES[self.dist].quantile(first + np.asarray(q) * (last - first), *self.arguments)
        return np.clip(x, *self.support)

    def __str__(self) -> str:
        shown = self.named_arguments | self.cuts
        return f"{self.dist}({', '.join(f'{name}={value:.4g}' for name, value in shown.items())})"


def scores_of(levels: np.ndarray) -> np.ndarray:
    """Normal scores, which stay finite where a level has rounded to 0 or 1."""
    return sp.ndtri(np.clip(levels, 1e-300, 1 - 1e-15))


def make_prior(
    dist: str, given: Mapping[str, float], interval: tuple[float, float] | None, mass: float
) -> Prior:
    """From arguments, or from an interval that holds `mass` with equal tails."""
    family = FAMILIES[dist]
    limits = {key: given[key] for key in ("lower", "upper") if key in given and key not in family.arguments}
    arguments = {key: value for key, value in given.items() if key not in limits}
    for key, value in arguments.items():
        positive = family.is_positive(key)
        if not math.isfinite(value) or (positive and value <= 0):
            fix = "Give a finite number" + " above 0" * positive
            raise InputError(f"{key} = {value:g} is not allowed for {dist}. {fix}.")
    prior = Prior(dist, (), limits.get("lower", -math.inf), limits.get("upper", math.inf))
    if interval is not None:
        prior = _from_interval(prior, arguments, interval, mass)
    else:
        prior = replace(prior, arguments=_canonical(dist, arguments))
    if not prior.support[0] < prior.support[1]:
        raise InputError(f"{prior} allows no value. Check that its limits are in order.")
    if prior.cuts and not np.ptp(prior._whole_cdf(np.array(prior.support))) > 1e-8:
        raise InputError(f"{prior} has almost none of its mass between its limits. Move it, or widen them.")
    return prior


def _canonical(dist: str, given: Mapping[str, float]) -> tuple[float, ...]:
    family = FAMILIES[dist]
    forms = {family.arguments: lambda *values: values, **family.alternatives}
    for names, convert in forms.items():
        if set(names) == set(given):
            with np.errstate(all="ignore"):
                values = convert(*(np.float64(given[name]) for name in names))
            arguments = dict(zip(family.arguments, map(float, values), strict=True))
            if not np.all(np.isfinite(values)) or any(arguments[name] <= 0 for name in family.positive):
                shown = " and ".join(f"{name} = {given[name]:g}" for name in names)
                raise InputError(
                    f"No {dist} has {shown}. Check the mean, and that the spread fits around it."
                )
            return tuple(arguments.values())
    raise InputError(
        f"{dist} takes {family.ways}; or an interval. It was given {', '.join(given) or 'nothing'}."
    )


def _from_interval(
    blank: Prior, given: Mapping[str, float], interval: tuple[float, float], mass: float
) -> Prior:
    family, (low, high) = FAMILIES[blank.dist], interval
    if not (-math.inf < low < high < math.inf and 0 < mass < 1):
        raise InputError("An interval is [low, high], and its mass lies between 0 and 1 (0.9 for 90%).")
    if set(given) - ({"nu"} & set(family.arguments)):
        raise InputError(f"Give either an interval or the arguments of {blank.dist}, not both.")
    unknown = [name for name in family.arguments if name not in given]
    if len(unknown) > 2 or (len(unknown) == 1 and low != 0):
        fix = (
            "Give its arguments" if len(unknown) > 2 else "Start the interval at 0, or use Gamma or LogNormal"
        )
        raise InputError(f"An interval like this does not determine a {blank.dist}. {fix}.")

    from scipy.optimize import least_squares

    tail = (1 - mass) / 2
    one_sided = len(unknown) == 1
    ends, levels = (np.array([high]), [mass]) if one_sided else (np.array([low, high]), [tail, 1 - tail])

    def build(free: np.ndarray) -> Prior:
        values = {
            n: float(np.exp(x) if n in family.positive else x) for n, x in zip(unknown, free, strict=True)
        }
        return replace(blank, arguments=tuple({**given, **values}[name] for name in family.arguments))

    def misfit(free: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.arcsinh((build(free).quantile(levels) - ends) / (high - low)), nan=1e3)

    middle, spread = (low + high) / 2, (high - low) / 2 / sp.ndtri(1 - tail)
    moments = family.alternatives.get(("mu", "sigma"), lambda *_: (1.0, 1.0))
    with np.errstate(all="ignore"):
        guesses = [moments(np.float64(middle), spread), (middle, spread), (np.log(middle), 1), (2, middle)]
        for guess in (*guesses, (low, high), (0, 1)):
            start = [np.log(x) if n in family.positive else x for n, x in zip(unknown, guess, strict=False)]
            if np.all(np.isfinite(start)):
                prior = build(
                    least_squares(misfit, start, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=None).x
                )
                if np.allclose(prior.cdf(ends), levels, rtol=0, atol=1e-7):
                    return prior
    raise InputError(
        f"No {blank.dist} has {100 * mass:g}% of its mass in [{low:g}, {high:g}] with equal tails. "
        "Keep both ends inside the values that it allows, or choose another distribution."
    )
