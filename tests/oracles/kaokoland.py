"""Hazel 2012, Appendix A, in plain NumPy. Rows of eight run over men's groups, then women's."""

import numpy as np
from scipy.integrate import odeint

PUBLISHED = {
    "beta_high": [0.8, 0.5],
    "beta_low": [0.4, 0.1],
    "high_days": [212.75, 274],
    "low_days": [274, 365],
    "symptomatic_days": [21, 24],
    "asymptomatic": [0.78, 0.95],
    "contacts": [[0.0743, 0.0382, 0.0179, 0.0047], [0.0343, 0.0183, 0.0122, 0.0053]],
    "preference": [0.71, 0.17, 0.27, 0.5],
    "turnover": 0.0001,
}
SIZES = np.array([150, 220, 390, 240, 150, 150, 280, 420.0])


class Equations:
    """The state is symptomatic, high and low, eight numbers each. The rest of each group is susceptible."""

    def __init__(self, mixing="preferred", low_level=True, **values):
        p = {name: np.array(value, float) for name, value in (PUBLISHED | values).items()}
        c, r = p["contacts"].ravel(), p["preference"] * (mixing != "random")
        meetings = np.zeros((8, 8))
        for own, other in ((0, 4), (4, 0)):
            offered = (c * SIZES)[other : other + 4]
            pool = (1 - r) @ offered
            for i in range(4):
                share = (1 - r[i]) * (1 - (r[i] if mixing == "as_run" else r)) * offered / pool
                share[i] += r[i]
                meetings[own + i, other : other + 4] = c[own + i] * share
        self.force_high = meetings * np.repeat(p["beta_high"], 4) / SIZES
        self.force_low = meetings * np.repeat(p["beta_low"], 4) / SIZES * low_level
        self.theta, mu = np.repeat(p["asymptomatic"], 4), p["turnover"]
        sigma, psi, gamma = (np.repeat(1 / p[f"{kind}_days"], 4) for kind in ("symptomatic", "high", "low"))
        # The days that one new infection spends in each state: a high-level one, then a low-level one.
        spent = self.theta / (psi + mu)
        self.days = np.array(
            [
                [(1 - self.theta) / (sigma + mu), spent, low_level * spent * psi / (gamma + mu)],
                [0 * spent, 0 * spent, 1 / (gamma + mu)],
            ]
        )
        self.moves = np.diag(np.concatenate([sigma, psi, gamma]) + mu) - np.diag(
            np.concatenate([np.zeros(8), psi * low_level]), -8
        )
        self.force = np.zeros((24, 24))
        self.force[:8, :16] = np.tile((1 - self.theta)[:, None] * self.force_high, 2)
        self.force[8:16, :16] = np.tile(self.theta[:, None] * self.force_high, 2)
        self.force[16:, 16:] = self.force_low
        self.start = np.outer([0.01, 0.2, 0.3 * low_level], SIZES).ravel()

    def susceptible(self, y):
        return SIZES - y[:8] - y[8:16] - y[16:]

    def rates(self, y, t=0):
        return (self.susceptible(y) * (self.force @ y).reshape(3, 8)).ravel() - self.moves @ y

    def by_time_stepping(self, years=1e5):
        y = odeint(self.rates, self.start, [0, 365 * years], rtol=1e-10, atol=1e-12, mxstep=50_000)[-1]
        return y.reshape(3, 8)

    def reproduction_number(self):
        new = np.tile(SIZES, 3)[:, None] * self.force
        return np.abs(np.linalg.eigvals(new @ np.linalg.inv(self.moves))).max()


def by_generations(systems):
    """Many equilibria at once: let each group settle under the present force of infection, and repeat."""
    high, low, days, y = (
        np.array([getattr(system, name) for system in systems])
        for name in ("force_high", "force_low", "days", "start")
    )
    y, moving = y.reshape(-1, 3, 8), np.arange(len(systems))
    while len(moving):
        new, by_high, by_low, spent = y[moving], high[moving], low[moving], days[moving]
        for _ in range(20):
            odds = spent[:, 0] * np.einsum("nij,nj->ni", by_high, new[:, 0] + new[:, 1])[:, None]
            odds += spent[:, 1] * np.einsum("nij,nj->ni", by_low, new[:, 2])[:, None]
            new = SIZES * odds / (1 + odds.sum(axis=1, keepdims=True))
        change = np.abs(new - y[moving]).max(axis=(1, 2))
        y[moving] = new
        moving = moving[change > 2e-8]
    return y


def prevalence(y):
    """By sex, then level."""
    return np.stack([y[0] + y[1], y[2]], axis=1).reshape(2, 4, 2).sum(axis=1) / 1000


def values_of(study, theta):
    values = {name: np.array(value, float) for name, value in PUBLISHED.items()}
    for (name, position), value in zip(study.priors, theta, strict=True):
        values[name].flat[position] = value
    return values


def log_likelihood(prevalences):
    """Of Table 3.2, for an array of draws by sex by level."""
    shares = np.concatenate([prevalences, 1 - prevalences.sum(axis=2, keepdims=True)], axis=2)
    return (np.log(np.maximum(shares, 1e-300)) * [[33, 94, 95], [39, 111, 59]]).sum(axis=(1, 2))
