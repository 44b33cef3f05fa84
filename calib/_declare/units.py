"""From the unit that a source printed to a parameter's own: by a stated rule, or not at all."""

import re
from dataclasses import dataclass, replace

import numpy as np

from calib._declare.families import FAMILIES
from calib._declare.model import Model
from calib._declare.prior import Prior
from calib._errors import InputError
from calib._trace import Numeric
from calib._trace.nodes import sp

DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_SPELLINGS = {
    "h": "hour", "hr": "hour", "d": "day", "wk": "week", "mo": "month", "mth": "month", "y": "year", "yr": "year",
    "annum": "year", "partner": "partnership", "exposure": "act",
}  # fmt: skip
_ACT, _PARTNERSHIP = "per act", "per partnership"
_LARGEST_GAP = 0.03


@dataclass(frozen=True)
class Conversion:
    """Multiplies by `factor`, or turns a probability b into 1 - (1 - b)^`power`. With no `rule` it does nothing."""

    rule: str = ""
    factor: float = 1.0
    power: float = 1.0

    def value(self, x: Numeric) -> Numeric:
        if self.power != 1 and np.any((x < 0) | (x > 1)):
            raise InputError("a probability per act or per partnership lies between 0 and 1. Keep it there.")
        return self.applied(x)

    def applied(self, x: Numeric) -> Numeric:
        """With no check, so that `x` may be traced."""
        if self.power == 1:
            return x * self.factor
        with np.errstate(divide="ignore"):
            return -np.expm1(self.power * np.log1p(-x))

    def prior(self, prior: Prior) -> Prior:
        if not self.rule:
            return prior
        if self.power == 1:
            converted, closeness = _rescaled(prior, self.factor), "This is exact."
        else:
            converted, gap = self._nearest(prior)
            closeness = f"The {converted.dist} is within {gap:.2g} of the exact cumulative probability."
        return replace(converted, conversion=f"{prior} {self.rule}. {closeness}")

    def _nearest(self, prior: Prior) -> tuple[Prior, float]:
        """The closest distribution on 0 to 1, and the largest gap between its CDF and the exact one."""
        from scipy.optimize import least_squares

        lower, upper = map(float, self.value(np.array(prior.support)))
        levels = np.linspace(0.001, 0.999, 500)
        exact = self.value(prior.quantile(levels))
        logits = sp.logit(np.clip(exact, 1e-12, 1 - 1e-12))
        starts = {
            "Beta": np.log(FAMILIES["Beta"].alternatives["mu", "sigma"](exact.mean(), exact.std())),
            "LogitNormal": np.array([logits.mean(), np.log(logits.std())]),
        }

        def fitted(dist: str) -> tuple[Prior, float]:
            def build(free: np.ndarray) -> Prior:
                first = np.exp(free[0]) if dist == "Beta" else free[0]
                return Prior(dist, (float(first), float(np.exp(free[1]))), lower, upper)

            def gaps(free: np.ndarray) -> np.ndarray:
                with np.errstate(all="ignore"):
                    return np.nan_to_num(build(free).cdf(exact) - levels, nan=1.0)

            found = least_squares(gaps, np.nan_to_num(starts[dist]))
            return build(found.x), float(abs(found.fun).max())

        best, gap = min(map(fitted, starts), key=lambda pair: pair[1])
        if gap > _LARGEST_GAP:
            raise InputError(
                f"once converted, {prior} is not close to any Beta or LogitNormal (the cumulative probability "
                f"would be out by {gap:.2g}). Give the prior in the parameter's own unit."
            )
        return best, gap


def _rescaled(prior: Prior, factor: float) -> Prior:
    if factor == 1:
        return prior
    if (rescaled := FAMILIES[prior.dist].rescaled) is None:
        raise InputError(
            f"a {prior.dist} lies between 0 and 1, so it cannot change its unit of time. Use a Gamma or a "
            "LogNormal, or give it in the parameter's own unit."
        )
    return Prior(prior.dist, rescaled(factor, *prior.arguments), prior.lower * factor, prior.upper * factor)


def _spelt(unit: str) -> str:
    """One spelling for each unit: `Days` is `day`, and `1/yr` is `per year`."""
    text = re.sub(r"^\s*(\w+)\s*(\^-1|⁻¹)\s*$", r"per \1", unit.casefold())
    words = re.split(r"[\s_-]+", re.sub(r"^\s*1\s*/|/", " per ", text).strip())
    singular = (word.removesuffix("s") or word for word in words)
    return " ".join(_SPELLINGS.get(word, word) for word in singular).replace("sex act", "act")


def units_of_time(text: str) -> set[str]:
    """Those from day to year that a unit or a header speaks of."""
    words = {
        word.removesuffix("s")
        for word in re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    }
    return {_SPELLINGS.get(word, word) for word in words} & DAYS.keys() - {"hour"}


def units_of_model(model: Model) -> set[str]:
    """A model does not state the unit of its time or age, but those of its parameters and quantities hint at it."""
    units = [own.unit for own in model.parameters.values()] + [own.unit for own in model.quantities.values()]
    return units_of_time(" ".join(units))


def conversion(given: str, wanted: str, acts: float | None) -> Conversion:
    """A blank unit on either side converts nothing."""
    source, target = _spelt(given), _spelt(wanted)
    if {source, target} == {_ACT, _PARTNERSHIP}:
        if acts is None:
            raise InputError(
                f"this is {source}, but the parameter is {target}. Add acts_per_partnership = n, to convert "
                f"by 1 - (1 - b)^n, or give a figure that is {target}."
            )
        formula, power = (f"{acts:g}", acts) if source == _ACT else (f"(1/{acts:g})", 1 / acts)
        rule = f"{source} became {target} by 1 - (1 - b)^{formula}, for {acts:g} acts in a partnership"
        return Conversion(rule, power=power)
    if acts is not None:
        raise InputError(
            'acts_per_partnership converts between unit = "per act" and "per partnership", but this entry is '
            f"in '{given or 'no unit'}' and the parameter in '{wanted or 'no unit'}'. Remove it, or correct the unit."
        )
    if source == target or not source or not target:
        return Conversion()
    lengths = [DAYS.get(unit.removeprefix("per ")) for unit in (source, target)]
    if lengths[0] is None or lengths[1] is None:
        raise InputError(
            f"there is no rule to turn '{given}' into the parameter's unit, '{wanted}'. Check the spelling, or "
            f'convert it yourself and write unit = "{wanted}".'
        )
    is_rate = source.startswith("per ")
    if is_rate != target.startswith("per "):
        kinds = ("a rate", "a duration") if is_rate else ("a duration", "a rate")
        raise InputError(
            f"'{given}' is {kinds[0]}, but the parameter is {kinds[1]}, in '{wanted}'. One is the reciprocal "
            f"of the other, which changes a distribution's shape. Give the entry as {kinds[1]}."
        )
    factor = lengths[1] / lengths[0] if is_rate else lengths[0] / lengths[1]
    return Conversion(
        f"{'' if is_rate else 'in '}{given} was multiplied by {factor:.6g} to give {wanted}", factor
    )
