"""The extensions of the Kaokoland model, integrated by SciPy. Rows of eight run over men's groups, then women's."""

import numpy as np
from scipy.integrate import odeint
from scipy.special import i0

from oracles.kaokoland import PUBLISHED, SIZES, Equations


def extended(low_to_high=0, protection=0, immune_days=365, women_reporting=1, **values):
    """Symptomatic, high, low and immune people at equilibrium, and the daily new infections."""
    p = PUBLISHED | values
    base = Equations(**p | {"contacts": np.array(p["contacts"]) / [[1], [women_reporting]]})
    cure, fade, clear = (np.repeat(1 / np.array(p[f"{k}_days"]), 4) for k in ("symptomatic", "high", "low"))

    def rates(y, t):
        sick, high, low, immune = y = y.reshape(4, 8)
        at_risk = SIZES - y.sum(axis=0) + (1 - protection) * immune
        by_high, by_low = base.force_high @ (sick + high), base.force_low @ low
        new_high = at_risk * (by_high + low_to_high * by_low)
        change = [
            (1 - base.theta) * new_high - cure * sick,
            base.theta * new_high - fade * high,
            at_risk * (1 - low_to_high) * by_low + fade * high - clear * low,
            clear * low - immune / immune_days - (1 - protection) * (by_high + by_low) * immune,
        ]
        return (change - p["turnover"] * y).ravel()

    start = np.concatenate([base.start, np.zeros(8)])
    return odeint(rates, start, [0, 365e3], rtol=1e-10, atol=1e-10, mxstep=50_000)[-1].reshape(4, 8)


def by_season(seasonality=0, peak_day=182, years=40, **values):
    """Mean prevalence in April, May to August and September to November, by level."""
    base = Equations(**values)

    def rates(y, t):
        busy = np.exp(seasonality * np.cos(2 * np.pi * (t - peak_day) / 365)) / i0(seasonality)
        return busy * (base.rates(y) + base.moves @ y) - base.moves @ y

    days = 365 * (years + (np.arange(360) + 0.5) / 360)
    y = odeint(rates, base.start, [0, *days], rtol=1e-8, atol=1e-8, mxstep=100_000, hmax=30)[1:]
    levels = np.stack([y[:, :16].sum(axis=1), y[:, 16:].sum(axis=1)], axis=1) / SIZES.sum()
    return np.array([levels[a:b].mean(axis=0) for a, b in ((90, 120), (120, 240), (240, 330))])
