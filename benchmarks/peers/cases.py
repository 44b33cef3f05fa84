"""The posteriors as the peers see them. `xp` is NumPy or a library like it."""

import json
import sys
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
SCREENING = HERE.parents[1] / "examples/screening"
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
DAYS = np.arange(1.0, 15)
COUNTS = np.array([[33, 94, 95], [39, 111, 59]])
# Kaokoland's reference priors: beta_high and beta_low, then high_days and low_days, each by sex.
ALPHA, BETA = np.array([6.0, 4, 2, 2]), np.array([3.0, 5, 5, 8])
MU, SIGMA = np.log([180, 180, 270, 270]), np.array([0.6, 0.6, 0.7, 0.7])
COPIES = {"kaokoland": 1, "large": 10}
# The SEIR's ages, and its bands of free susceptibility.
SEIR = {"seir-64": (16, 16), "seir-320": (80, 16), "seir-1280": (320, 16), "seir-1280-wide": (320, 187)}
SEIR_MU, SURVEY_BANDS = np.array([-0.693, 1.099, 1.609]), 16
# For the NUTS of calib and of NumPyro. The other cases are not sampled.
CHAINS = {"kaokoland": 4, "sir": 4, "screening": 4, "seir-64": 4, "large": 2}
DRAWS = dict.fromkeys(CHAINS, 1000) | {"large": 250}


def groups(copies):
    """Each activity group cut into several, whose contact rates differ a little."""
    contacts = [[0.0743, 0.0382, 0.0179, 0.0047], [0.0343, 0.0183, 0.0122, 0.0053]]
    spread = np.tile(np.linspace(0.8, 1.2, copies), 4) if copies > 1 else 1
    return {
        "contacts": np.repeat(contacts, copies, axis=1) * spread,
        "group_size": np.repeat([[150, 220, 390, 240], [150, 150, 280, 420]], copies, axis=1) / copies,
        "preference": np.repeat([0.71, 0.17, 0.27, 0.5], copies),
    }


class Kaokoland:
    """The state is the symptomatic, high and low shares of each group. What is constant is worked out once."""

    def __init__(self, case, xp=np):
        c, size, r = groups(COPIES[case]).values()
        offered = (1 - r) * (c * size)[::-1, None, :]
        by_sex = c[:, :, None] * (
            np.diag(r) + (1 - r[:, None]) * offered / offered.sum(axis=2, keepdims=True)
        )
        nothing = np.zeros_like(by_sex[0])
        self.meetings = np.block([[nothing, by_sex[0]], [by_sex[1], nothing]])
        self.sex = np.repeat([0, 1], len(r))
        self.weights = (self.sex == np.arange(2)[:, None]) * size.ravel() / 1000
        self.theta, self.sigma = np.array([0.78, 0.95])[self.sex], 1 / np.array([21, 24])[self.sex]
        self.start = np.repeat([0.01, 0.2, 0.3], len(self.sex))
        self.xp, self.n = xp, len(self.sex)

    def by_group(self, p):
        return p[self.sex], p[2 + self.sex], 1 / p[4 + self.sex], 1 / p[6 + self.sex]

    def rates(self, y, beta_high, beta_low, psi, gamma):
        xp, n, mu = self.xp, self.n, 1e-4
        symptomatic, high, low = y[:n], y[n : 2 * n], y[2 * n :]
        susceptible = 1 - symptomatic - high - low
        new_high = susceptible * xp.dot(self.meetings, beta_high * (symptomatic + high))
        new_low = susceptible * xp.dot(self.meetings, beta_low * low)
        return xp.concatenate(
            [
                (1 - self.theta) * new_high - (self.sigma + mu) * symptomatic,
                self.theta * new_high - (psi + mu) * high,
                new_low + psi * high - (gamma + mu) * low,
            ]
        )

    def jacobian(self, y, beta_high, beta_low, psi, gamma):
        xp, n, mu = self.xp, self.n, 1e-4
        symptomatic, high, low = y[:n], y[n : 2 * n], y[2 * n :]
        reached = (1 - symptomatic - high - low)[:, None] * self.meetings
        lost_high = xp.diag(xp.dot(self.meetings, beta_high * (symptomatic + high)))
        lost_low = xp.diag(xp.dot(self.meetings, beta_low * low))
        by_high, by_low, theta = reached * beta_high - lost_high, reached * beta_low, self.theta[:, None]
        return xp.block(
            [
                [
                    (1 - theta) * by_high - xp.diag(self.sigma + mu),
                    (1 - theta) * by_high,
                    (theta - 1) * lost_high,
                ],
                [theta * by_high, theta * by_high - xp.diag(psi + mu), -theta * lost_high],
                [-lost_low, xp.diag(psi) - lost_low, by_low - lost_low - xp.diag(gamma + mu)],
            ]
        )

    def shares(self, y):
        """By sex: high, low and negative."""
        xp, n = self.xp, self.n
        high, low = xp.dot(self.weights, y[:n] + y[n : 2 * n]), xp.dot(self.weights, y[2 * n :])
        return xp.maximum(xp.stack([high, low, 1 - high - low], axis=1), 1e-300)


def sir_rates(susceptible, infected, beta, gamma):
    new = beta * susceptible * infected / 763
    return [-new, new - gamma * infected]


def seir_mixing(ages, bands):
    """People meet their own age most, and then a generation above or below. Also each age's band."""
    age = (np.arange(ages) + 0.5) / ages * 80
    gap = abs(age[:, None] - age)
    contacts = 0.2 + np.exp(-((gap / 8) ** 2)) + 0.4 * np.exp(-(((gap - 28) / 8) ** 2))
    return contacts / contacts.sum(axis=1).mean(), np.arange(ages) * bands // ages


def columns(path, *which):
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=which, unpack=True)


def asked():
    """The case, the job and the folder to work in. The folder holds draws from the posterior."""
    case, job, folder = sys.argv[1:]
    return case, job, np.load(Path(folder, "reference.npy"))


def report(draws=None, **found):
    """`draws` are by chain, draw and parameter. Later reports add to earlier ones."""
    folder = Path(sys.argv[3])
    if draws is not None:
        np.save(folder / "draws.npy", draws)
    with (folder / "found.jsonl").open("a") as file:
        print(json.dumps(found), file=file)


def seconds_each(function, count, budget=2.0):
    """The quickest of several calls, each of which does `count` evaluations."""
    times = []
    while len(times) < 2 or sum(times) < budget:
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times) / count
