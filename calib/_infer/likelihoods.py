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


_LIKELIHOODS = {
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
    return _LIKELIHOODS[survey.spec.likelihood]


def known_arguments(survey: Survey) -> dict[str, np.ndarray]:
    """Those that the table gives, rather than the model."""
    return {"n": survey.numbers["tested"].astype(np.int64)} if survey.spec.counts_people else {}


def survey_coords(survey: Survey) -> dict[str, list[str]]:
    classes = {f"{survey.name}_class": [*survey.classes, "negative"]} if survey.classes else {}
    return {f"{survey.name}_row": survey.row_labels, **classes}
