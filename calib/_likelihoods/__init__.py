"""How a survey's rows are distributed. Each likelihood is one class, listed here under its name in study files."""

from calib._likelihoods import continuous, events, people
from calib._likelihoods.base import Likelihood

LIKELIHOODS: dict[str, Likelihood] = {
    "binomial": people.Binomial(),
    "beta_binomial": people.BetaBinomial(people.ICC),
    "multinomial": people.Multinomial(),
    "poisson": events.Poisson(),
    "negative_binomial": events.NegativeBinomial(),
    "normal": continuous.Normal(),
    "lognormal": continuous.LogNormal(),
}
# The keys of a [[survey]] that take a number, a column or a parameter.
SETTINGS = {s.name: s for own in LIKELIHOODS.values() for s in own.settings} | {
    people.DESIGN_EFFECT.name: people.DESIGN_EFFECT
}
