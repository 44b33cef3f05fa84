"""Writes the examples' tables. Each model is written out again for SciPy, so that calib plays no part in them."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

TRUTH = {
    "screening": {"beta": 0.45, "duration": 0.7, "symptoms": 0.35},
    "mass-treatment": {"beta": 3.4, "duration": 0.42, "cured": 0.6},
    "childhood": {"q": 0.07},
}
SCREENING = pd.DataFrame({"year": [2010, 2013, 2016, 2019], "tests_per_person": [0.1, 0.2, 0.6, 1.0]})
AGES, YEARS = ["0", "1-4", "5-9", "10-14", "15-19", "20-39", "40-79"], np.array([1, 4, 5, 5, 5, 20, 40])


def solved(rates, start, first, last):
    return solve_ivp(rates, (first, last), start, "LSODA", rtol=1e-11, atol=1e-14).y[:, -1]


def screening(beta, duration, symptoms):
    """The diagnoses in each year, and the prevalence in each risk group at the start of 2016."""
    size, partners = np.array([85_000, 15_000]), np.array([1, 12])

    def rates(t, y):
        quiet, ill = y[:2], y[2:4]
        new = beta * partners * (partners @ (quiet + ill)) / (partners @ size) * (size - quiet - ill)
        found = np.interp(t, SCREENING["year"], SCREENING["tests_per_person"]) * quiet
        return [
            *((1 - symptoms) * new - quiet / duration - found),
            *(symptoms * new - 12 * ill),
            sum(found + 12 * ill),
        ]

    states = {2010: solved(rates, [100, 100, 0, 0, 0], 1800, 2010)}
    for year in range(2011, 2021):
        states[year] = solved(rates, [*states[year - 1][:4], 0], year - 1, year)
    return [states[year][4] for year in range(2011, 2021)], (states[2016][:2] + states[2016][2:4]) / size


def mass_treatment(beta, duration, cured):
    """The prevalence at each survey's time. One at the time of a round comes just before it."""
    times = [2015, 2015.1, 2016, 2017, 2017.1, 2019, 2019.1, 2021, 2023]
    found = {2015: 1 - 1 / (beta * duration)}
    for first, last in pairwise(sorted({*times, *range(2015, 2020)})):
        start = found[first] * (1 - cured * (first in range(2015, 2020)))
        (found[last],) = solved(lambda t, y: beta * y * (1 - y) - y / duration, [start], first, last)
    return times, [found[time] for time in times]


def contacts():
    """A day, with each age group. People meet all ages, and their own age most of all at school."""
    return (7 * YEARS / YEARS.sum() + np.diag([0.2, 3, 8, 8, 6, 3, 1])).round(3)


def childhood(q, vaccinated=0.0):
    """The share immune in each age group. At equilibrium, each group follows from the one before."""
    infectious, recovery = np.full(len(AGES), 1e-3), 365 / 7
    for _ in range(2000):
        force, entering, groups = 365 * q * contacts() @ infectious, (1 - vaccinated, 0), []
        for risk, years in zip(force, YEARS, strict=True):
            susceptible = entering[0] / (1 + risk * years)
            groups.append(
                entering := (susceptible, (entering[1] + risk * years * susceptible) / (1 + recovery * years))
            )
        infectious = np.array(groups)[:, 1]
    return 1 - np.sum(groups, axis=1)


def tables(rng):
    diagnoses, by_risk = screening(**TRUTH["screening"])
    times, over_time = mass_treatment(**TRUTH["mass-treatment"])

    def survey(tested, prevalence, **keys):
        return pd.DataFrame({**keys, "tested": tested, "positive": rng.binomial(tested, prevalence)})

    found = {
        "screening/screening.csv": SCREENING,
        "screening/diagnoses.csv": pd.DataFrame(
            {"time": [f"{year}-<{year + 1}" for year in range(2010, 2020)], "count": rng.poisson(diagnoses)}
        ),
        "screening/survey.csv": survey([1700, 300], by_risk, time=2016, risk=["low", "high"]),
        "mass-treatment/surveys.csv": survey(1500, over_time, time=times),
        "childhood/contacts.csv": pd.DataFrame(contacts(), pd.Index(AGES, name="age"), AGES).reset_index(),
        "childhood/serosurvey.csv": survey(200, childhood(**TRUTH["childhood"]), age=AGES),
    }
    return {name: table.assign(source="Simulated") for name, table in found.items()}


if __name__ == "__main__":
    for name, table in tables(np.random.default_rng(1)).items():
        table.to_csv(Path(__file__).parent / name, index=False)
