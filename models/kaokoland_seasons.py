"""The Kaokoland model with partnerships that rise and fall over the year.

The yearly cycle is reached in fixed steps from the equilibrium without seasons. A time course would do the same,
but its gradient costs too much for a fit.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from calib.models import kaokoland as base

from calib import Option, Parameter, Quantity

STEPS, YEARS = 24, 5  # Steps a year, and years solved, of which the last is kept.
# The survey ran from April to November. Which months fell in which season is our assumption.
MONTHS = {"rainy": (4, 4), "winter": (5, 8), "dry": (9, 11)}


def course(y: Any, p: Any) -> list[Any]:
    """Shares by state, sex and group at each step, by exponential Runge–Kutta (Cox and Matthews 2002, ETD2RK).

    It starts on the busiest day, when the cycle is passing its mean, so that it begins near its periodic state.
    """
    shape = np.exp(p.seasonality * np.cos(2 * np.pi * np.arange(STEPS) / STEPS))
    meetings, relative, step_days = p.contacts[:, :, None] * base.mixing(p), shape / shape.mean(), 365 / STEPS
    by_high, by_low = (meetings * beta[::-1, None, None] for beta in (p.beta_high, p.beta_low))
    theta, fading = p.asymptomatic[:, None], 1 / p.high_days[:, None]
    days = np.stack([p.symptomatic_days, p.high_days, p.low_days])
    leaving = (1 / days + p.turnover + p.screening)[:, :, None]
    kept = np.exp(-leaving * step_days)
    steady = (1 - kept) / leaving
    rising = (1 - steady / step_days) / leaving

    def inflow(x: Any, step: int) -> Any:
        exposed = relative[step % STEPS] * (1 - x.sum(axis=0))
        high = exposed * (by_high * (x[0] + x[1])[::-1, None, :]).sum(axis=2)
        low = exposed * (by_low * x[2][::-1, None, :]).sum(axis=2)
        return np.stack([(1 - theta) * high, theta * high, low + fading * x[1]])

    states = [np.stack([y.symptomatic, y.high, y.low]) / p.group_size]
    for step in range(YEARS * STEPS):
        now = inflow(states[-1], step)
        guess = kept * states[-1] + steady * now
        states.append(guess + rising * (inflow(guess, step + 1) - now))
    return states


def weights(peak_day: Any, first_month: int, last_month: int) -> Any:
    """Of a year's steps in the mean over some months. Fourier interpolation keeps them smooth in `peak_day`."""
    middle, width = (first_month - 1 + last_month) / 24, (last_month - first_month + 1) / 12
    waves, ahead = (
        np.arange(1, STEPS // 2),
        np.arange(1, STEPS + 1)[:, None] / STEPS + peak_day / 365 - middle,
    )
    return (1 + 2 * (np.sinc(waves * width) * np.cos(2 * np.pi * waves * ahead)).sum(axis=1)) / STEPS


def outputs(y: Any, p: Any) -> dict[str, Any]:
    last_year = course(y, p)[-STEPS - 1 :]
    shares = np.stack([(x * p.group_size).sum(axis=(1, 2)) for x in last_year]) / p.group_size.sum()
    levels = np.stack([shares[:, 0] + shares[:, 1], shares[:, 2]], axis=1)
    return {
        "prevalence": np.stack([weights(p.peak_day, *months) @ levels[1:] for months in MONTHS.values()]),
        "drift": np.abs(levels[-1] - levels[0]).sum(),
    }


model = replace(
    base.model,
    source="Hazel 2012, chapter 4 and Appendix A, with our seasons",
    dims={**base.model.dims, "season": list(MONTHS)},
    infected=(),
    outputs=outputs,
    parameters={
        **base.model.parameters,
        "seasonality": Parameter(
            0,
            bounds=(0, 4),
            description="Half the log of the ratio of the busiest day's partnerships to the quietest's",
            assumed=True,
        ),
        "peak_day": Parameter(
            182, bounds=(0, 365), description="The busiest day, counted from 1 January", assumed=True
        ),
    },
    options={
        **base.model.options,
        "low_level": Option([True], description="The season rows need both levels"),
    },
    quantities={
        "prevalence": Quantity(dims=("season", "level"), description="Share infected, of both sexes"),
        "drift": Quantity(
            description="Change in prevalence over the last year solved; 0 in a periodic steady state"
        ),
    },
    assumptions=[
        "Every year is alike, and the reported partnerships are the year's mean.",
        "The seasons were sampled in April (rainy), May to August (winter) and September to November (dry).",
        "Each season's sample is of the same population, although different regions were visited in each.",
        *base.model.assumptions[1:],
    ],
)
