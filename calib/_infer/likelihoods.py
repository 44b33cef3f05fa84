"""How a survey's rows are distributed. Arguments have PyMC's names, and PyMC supplies the densities."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib._study.survey import Survey


@dataclass(frozen=True)
class Likelihood:
    distribution: str
    draw: Callable[..., np.ndarray]
    moments: Callable[..., tuple[np.ndarray, np.ndarray]]  # Each cell's mean and variance.


def _binomial_moments(n: Any, p: Any) -> tuple[Any, Any]:
    return n * p, n * p * (1 - p)


def _clustered_moments(n: Any, weight: Any, total: Any) -> tuple[Any, Any]:
    mean, variance = _binomial_moments(n, weight / total)
    return mean, variance * (n + total) / (1 + total)


def _draw_beta_binomial(rng: np.random.Generator, n: Any, alpha: Any, beta: Any) -> np.ndarray:
    return rng.binomial(n, rng.beta(alpha, beta))


def _draw_dirichlet_multinomial(rng: np.random.Generator, n: Any, a: np.ndarray) -> np.ndarray:
    """Class by class, since NumPy's Dirichlet takes only one row of weights."""
    counts: list[np.ndarray] = []
    for i in range(a.shape[-1] - 1):
        counts.append(_draw_beta_binomial(rng, n - sum(counts), a[..., i], a[..., i + 1 :].sum(axis=-1)))
    return np.stack([*counts, n - sum(counts)], axis=-1)


def _draw_poisson(rng: np.random.Generator, mu: np.ndarray) -> np.ndarray:
    """NumPy refuses the huge means that a vague prior can give. There the noise is a billionth."""
    return np.where(mu < 1e18, rng.poisson(np.minimum(mu, 1e18)), np.round(mu))


def _lognormal_moments(mu: Any, sigma: Any) -> tuple[Any, Any]:
    with np.errstate(over="ignore"):
        mean = np.exp(mu + sigma**2 / 2)
        return mean, mean**2 * np.expm1(sigma**2)


_LIKELIHOODS = {
    "poisson": Likelihood("Poisson", _draw_poisson, lambda mu: (mu, mu)),
    "negative_binomial": Likelihood(
        "NegativeBinomial",
        lambda rng, mu, alpha: _draw_poisson(rng, rng.gamma(alpha, mu / alpha)),
        lambda mu, alpha: (mu, mu + mu**2 / alpha),
    ),
    "lognormal": Likelihood("LogNormal", lambda rng, mu, sigma: rng.lognormal(mu, sigma), _lognormal_moments),
    "beta_binomial": Likelihood(
        "BetaBinomial", _draw_beta_binomial, lambda n, alpha, beta: _clustered_moments(n, alpha, alpha + beta)
    ),
    "dirichlet_multinomial": Likelihood(
        "DirichletMultinomial",
        _draw_dirichlet_multinomial,
        lambda n, a: _clustered_moments(n[:, None], a, a.sum(axis=-1, keepdims=True)),
    ),
    "binomial": Likelihood("Binomial", lambda rng, n, p: rng.binomial(n, p), _binomial_moments),
    "normal": Likelihood(
        "Normal", lambda rng, mu, sigma: rng.normal(mu, sigma), lambda mu, sigma: (mu, sigma**2)
    ),
    "multinomial": Likelihood(
        "Multinomial",
        lambda rng, n, p: rng.multinomial(n, p / p.sum(axis=-1, keepdims=True)),
        lambda n, p: _binomial_moments(n[:, None], p),
    ),
}


def likelihood_of(survey: Survey) -> Likelihood:
    if survey.spec.clustering:
        return _LIKELIHOODS["dirichlet_multinomial" if survey.classes else "beta_binomial"]
    return _LIKELIHOODS[survey.spec.likelihood]


def known_arguments(survey: Survey) -> dict[str, np.ndarray]:
    """Those that the table gives, rather than the model."""
    return {"n": survey.numbers["tested"].astype(np.int64)} if survey.spec.counts_people else {}


def survey_coords(survey: Survey) -> dict[str, list[str]]:
    classes = {f"{survey.name}_class": [*survey.classes, "negative"]} if survey.classes else {}
    return {f"{survey.name}_row": survey.row_labels, **classes}
