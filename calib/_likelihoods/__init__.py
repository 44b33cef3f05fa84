"""How a survey's rows are distributed. Each likelihood is one class, listed here under its name in study files."""

from pkgutil import resolve_name

from calib._likelihoods.base import Likelihood
from calib._likelihoods.people import DESIGN_EFFECT

_CLASSES = {
    "binomial": "people:Binomial",
    "beta_binomial": "people:BetaBinomial",
    "multinomial": "people:Multinomial",
    "poisson": "events:Poisson",
    "negative_binomial": "events:NegativeBinomial",
    "normal": "continuous:Normal",
    "lognormal": "continuous:LogNormal",
}
LIKELIHOODS: dict[str, Likelihood] = {k: resolve_name(f"{__name__}.{own}")() for k, own in _CLASSES.items()}
# The keys of a [[survey]] that take a number, a column or a parameter.
SETTINGS = {s.name: s for own in LIKELIHOODS.values() for s in (*own.settings, DESIGN_EFFECT)}
