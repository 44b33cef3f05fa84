"""The catalytic model's differential equations, solved by SciPy along one life."""

import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ndtr


def seroprevalence(
    age, year, force, outbreaks=(), seroreversion=0.0, maternal=(0.0, 1.0), ratio=1.0, breaks=()
):
    """`force(age, year)` may jump at whole years, and at the ages or years in `breaks`.

    Each outbreak is its year, attack rate and duration. `maternal` is a share at birth and a mean duration.
    """
    born = year - age

    def rates(_, y, hazard):
        protected, susceptible, infected = y
        lost = protected / maternal[1]
        net = hazard * susceptible - seroreversion * infected
        return -lost, lost - net, net

    def from_outbreaks(first):
        return sum(
            -math.log(1 - attack) * np.diff(ndtr((np.array([first, first + 1]) - middle) / (duration / 4)))[0]
            for middle, attack, duration in outbreaks
        )

    new_years = np.arange(math.ceil(born), year) - born if outbreaks else ()
    stops = np.unique(np.clip([0, age, *new_years, *breaks, *(b - born for b in breaks)], 0, age))
    y = [maternal[0], 1 - maternal[0], 0]
    for start, end in itertools.pairwise(stops):
        middle = (start + end) / 2
        hazard = ratio * (force(middle, born + middle) + from_outbreaks(math.floor(born + middle)))
        y = solve_ivp(rates, (start, end), y, "DOP853", args=(hazard,), rtol=1e-11, atol=1e-13).y[:, -1]
    return y[0] + y[2]
