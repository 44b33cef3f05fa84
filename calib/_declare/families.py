"""The distributions that a prior can take, under PyMC's names. Each record holds all that is known of one.

PyMC supplies the densities. This table lets a prior set be checked, solved for and drawn from without it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib._trace.nodes import sp

INF = math.inf


@dataclass(frozen=True)
class Family:
    """`cdf` and `quantile` take the value and then the arguments. `support` takes the arguments alone."""

    arguments: tuple[str, ...]
    positive: tuple[str, ...]  # The arguments that must be above 0.
    support: Callable[..., tuple[float, float]]
    cdf: Callable[..., np.ndarray]
    quantile: Callable[..., np.ndarray]
    # Roughly its location and scale once it is unconstrained, for sampling when an argument is a parameter.
    spread: Callable[..., tuple[Any, Any]]
    # The arguments once the variable is multiplied by a factor, which comes first. None if it cannot be.
    rescaled: Callable[..., tuple[float, ...]] | None = None
    # Other sets of arguments that PyMC takes, each with its conversion.
    alternatives: Mapping[tuple[str, ...], Callable[..., tuple[float, ...]]] = field(default_factory=dict)
    pymc: str = ""  # PyMC's name for it, if that differs.
    pymc_truncated: str = ""  # What PyMC truncates in its place, if it has no CDF there.

    @property
    def ways(self) -> str:
        """Its sets of arguments, in words."""
        return "; or ".join(" and ".join(names) for names in (self.arguments, *self.alternatives))

    def is_positive(self, argument: str) -> bool:
        return argument in (*self.positive, "sigma", "tau", "lam", "nu", "scale")

    @property
    def link(self) -> str:
        """What takes its support to the whole line, apart from limits that its arguments set."""
        return {_positive: "log", _unit: "logit"}.get(self.support, "identity")


def _powers(*powers: int) -> Callable[..., tuple[float, ...]]:
    """Each argument changes by this power of the factor."""
    return lambda factor, *arguments: tuple(x * factor**k for x, k in zip(arguments, powers, strict=True))


def _line(*_: float) -> tuple[float, float]:
    return -INF, INF


def _positive(*_: float) -> tuple[float, float]:
    return 0.0, INF


def _unit(*_: float) -> tuple[float, float]:
    return 0.0, 1.0


def _digamma(a: Any) -> Any:
    """Roughly. It is the mean of the log of a Gamma, and the next is the variance."""
    return np.log(a + 0.5) - 1 / a


def _trigamma(a: Any) -> Any:
    return 1 / (a + 0.5) + 1 / a**2


def _logit_of_beta(a: Any, b: Any) -> tuple[Any, Any]:
    return _digamma(a) - _digamma(b), (_trigamma(a) + _trigamma(b)) ** 0.5


def _log_of_half(*arguments: Any) -> tuple[Any, Any]:
    return np.log(arguments[-1]) - 0.5, 1.0


def _standard(*_: Any) -> tuple[Any, Any]:
    return 0.0, 1.0


def _normal_on(
    support: Callable[..., tuple[float, float]], link: Callable, inverse: Callable, **rest: Any
) -> Family:
    return Family(
        ("mu", "sigma"),
        ("sigma",),
        support,
        lambda x, mu, sigma: sp.ndtr((link(x) - mu) / sigma),
        lambda q, mu, sigma: inverse(mu + sigma * sp.ndtri(q)),
        lambda mu, sigma: (mu, sigma),
        alternatives={("mu", "tau"): lambda mu, tau: (mu, 1 / tau**0.5)},
        **rest,
    )


def _location_scale(arguments: tuple[str, str], cdf: Callable, quantile: Callable) -> Family:
    """From the functions of its standard form."""
    functions = (lambda x, a, b: cdf((x - a) / b)), (lambda q, a, b: a + b * quantile(q))
    return Family(arguments, arguments[1:], _line, *functions, lambda a, b: (a, b), _powers(1, 1))


def _beta_from_moments(mu: float, sigma: float) -> tuple[float, float]:
    size = mu * (1 - mu) / sigma**2 - 1
    return mu * size, (1 - mu) * size


def _triangular_cdf(x: np.ndarray, lower: float, c: float, upper: float) -> np.ndarray:
    width = upper - lower
    before, after = (np.where(side > 0, width * side, 1) for side in (c - lower, upper - c))
    rising = (np.minimum(x, c) - lower) ** 2 / before
    return rising + ((upper - c) ** 2 - (upper - np.maximum(x, c)) ** 2) / after


def _triangular_quantile(q: np.ndarray, lower: float, c: float, upper: float) -> np.ndarray:
    width = upper - lower
    rising, falling = lower + np.sqrt(q * width * (c - lower)), upper - np.sqrt((1 - q) * width * (upper - c))
    return np.where(q < (c - lower) / width, rising, falling)


_NORMAL = _normal_on(_line, np.positive, np.positive, rescaled=_powers(1, 1))

FAMILIES: dict[str, Family] = {
    "Beta": Family(
        ("alpha", "beta"),
        ("alpha", "beta"),
        _unit,
        lambda x, a, b: sp.betainc(a, b, x),
        lambda q, a, b: sp.betaincinv(a, b, q),
        _logit_of_beta,
        alternatives={
            ("mu", "sigma"): _beta_from_moments,
            ("mu", "nu"): lambda mu, nu: (mu * nu, (1 - mu) * nu),
        },
    ),
    "Cauchy": _location_scale(
        ("alpha", "beta"), lambda z: 0.5 + np.arctan(z) / np.pi, lambda q: np.tan(np.pi * (q - 0.5))
    ),
    "Exponential": Family(
        ("lam",),
        ("lam",),
        _positive,
        lambda x, lam: -np.expm1(-lam * x),
        lambda q, lam: -np.log1p(-q) / lam,
        lambda lam: (-np.log(lam) - 0.5, 1.0),
        _powers(-1),
        {("scale",): lambda scale: (1 / scale,)},
    ),
    "Gamma": Family(
        ("alpha", "beta"),
        ("alpha", "beta"),
        _positive,
        lambda x, a, b: sp.gammainc(a, b * x),
        lambda q, a, b: sp.gammaincinv(a, q) / b,
        lambda a, b: (_digamma(a) - np.log(b), _trigamma(a) ** 0.5),
        _powers(0, -1),
        {("mu", "sigma"): lambda mu, sigma: ((mu / sigma) ** 2, mu / sigma**2)},
    ),
    "HalfCauchy": Family(
        ("beta",),
        ("beta",),
        _positive,
        lambda x, b: 2 * np.arctan(x / b) / np.pi,
        lambda q, b: b * np.tan(np.pi * q / 2),
        _log_of_half,
        _powers(1),
    ),
    "HalfNormal": Family(
        ("sigma",),
        ("sigma",),
        _positive,
        lambda x, sigma: sp.erf(x / sigma / math.sqrt(2)),
        lambda q, sigma: sigma * math.sqrt(2) * sp.erfinv(q),
        _log_of_half,
        _powers(1),
        {("tau",): lambda tau: (1 / tau**0.5,)},
    ),
    "HalfStudentT": Family(
        ("nu", "sigma"),
        ("nu", "sigma"),
        _positive,
        lambda x, nu, sigma: 2 * sp.stdtr(nu, x / sigma) - 1,
        lambda q, nu, sigma: sigma * sp.stdtrit(nu, (1 + q) / 2),
        _log_of_half,
        _powers(0, 1),
        {("nu", "lam"): lambda nu, lam: (nu, 1 / lam**0.5)},
        pymc_truncated="StudentT",  # The lower limit then takes the half.
    ),
    "InverseGamma": Family(
        ("alpha", "beta"),
        ("alpha", "beta"),
        _positive,
        lambda x, a, b: sp.gammaincc(a, b / x),
        lambda q, a, b: b / sp.gammainccinv(a, q),
        lambda a, b: (np.log(b) - _digamma(a), _trigamma(a) ** 0.5),
        _powers(0, 1),
        {("mu", "sigma"): lambda mu, sigma: (2 + (mu / sigma) ** 2, mu * (1 + (mu / sigma) ** 2))},
    ),
    "Kumaraswamy": Family(
        ("a", "b"),
        ("a", "b"),
        _unit,
        lambda x, a, b: 1 - (1 - x**a) ** b,
        lambda q, a, b: (1 - (1 - q) ** (1 / b)) ** (1 / a),
        lambda a, b: _logit_of_beta(a, b ** (1 / a)),
    ),
    "Laplace": _location_scale(
        ("mu", "b"),
        lambda z: 0.5 - 0.5 * np.sign(z) * np.expm1(-abs(z)),
        lambda q: -np.sign(q - 0.5) * np.log1p(-2 * abs(q - 0.5)),
    ),
    "Logistic": _location_scale(("mu", "s"), lambda z: sp.expit(z), lambda q: sp.logit(q)),
    "LogitNormal": _normal_on(_unit, lambda x: sp.logit(x), lambda z: sp.expit(z)),
    "LogNormal": _normal_on(
        _positive, np.log, np.exp, rescaled=lambda k, mu, sigma: (mu + math.log(k), sigma)
    ),
    "Normal": _NORMAL,
    "Pareto": Family(
        ("alpha", "m"),
        ("alpha", "m"),
        lambda a, m: (m, INF),
        lambda x, a, m: 1 - (m / x) ** a,
        lambda q, a, m: m * (1 - q) ** (-1 / a),
        lambda a, m: (np.log(m / a), 1.0),
        _powers(0, 1),
    ),
    "StudentT": Family(
        ("nu", "mu", "sigma"),
        ("nu", "sigma"),
        _line,
        lambda x, nu, mu, sigma: sp.stdtr(nu, (x - mu) / sigma),
        lambda q, nu, mu, sigma: mu + sigma * sp.stdtrit(nu, q),
        lambda nu, mu, sigma: (mu, sigma),
        _powers(0, 1, 1),
        {("nu", "mu", "lam"): lambda nu, mu, lam: (nu, mu, 1 / lam**0.5)},
    ),
    "Triangular": Family(
        ("lower", "c", "upper"),
        (),
        lambda lower, c, upper: (lower, upper) if lower <= c <= upper else (upper, upper),
        _triangular_cdf,
        _triangular_quantile,
        _standard,
        _powers(1, 1, 1),
    ),
    "TruncatedNormal": replace(_NORMAL, pymc="Normal"),
    "Uniform": Family(
        ("lower", "upper"),
        (),
        lambda lower, upper: (lower, upper),
        lambda x, lower, upper: (x - lower) / (upper - lower),
        lambda q, lower, upper: lower + q * (upper - lower),
        _standard,
        _powers(1, 1),
    ),
    "Weibull": Family(
        ("alpha", "beta"),
        ("alpha", "beta"),
        _positive,
        lambda x, a, b: -np.expm1(-((x / b) ** a)),
        lambda q, a, b: b * (-np.log1p(-q)) ** (1 / a),
        lambda a, b: (np.log(b) - 0.5 / a, 1.3 / a),
        _powers(0, 1),
    ),
}
