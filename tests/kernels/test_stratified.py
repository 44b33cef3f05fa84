"""Generated models with many strata, which take matrix products, vector code and sparse factors, against SciPy."""

import numpy as np
import pytest
from oracles.models import differences, freed
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import calib
from calib import Event, Flow
from calib._kernels import codes
from calib._kernels.steps import PLAN
from calib._study.load import load
from calib._trace import Program, flat, nodes, reverse

TIMES = [3.0, 9.0, 20.0]
THETA = np.array([1.4, 0.6, 0.3, 7.3, 0.9])  # beta, recovery, closure, day, late
NAMES = "beta", "recovery", "closure", "day", "late"


class Stratified:
    """SEIRS by age, with ageing. `day` is that of a school closure and of a campaign."""

    def __init__(self, seed, timed):
        rng = np.random.default_rng(seed)
        self.n, self.timed, self.form = int(rng.integers(13, 30)), timed, seed % 4
        self.home, self.school = rng.uniform(0, 2 / self.n, (2, self.n, self.n))
        self.onset = 3e4 if seed % 3 == 0 else 1.0
        self.ageing, self.weights = 0.05 * (seed % 2), rng.normal(size=self.n)
        self.start = np.outer([0.99, 0, 0.01, 0], rng.uniform(0.5, 1.5, self.n))

    def force(self, infected, people, beta, closure, is_closed):
        school = 1 - closure * is_closed
        return [
            lambda: beta * (self.home @ infected + school * (self.school @ infected)),
            lambda: (beta * (self.home + school * self.school)) @ (infected / people),
            lambda: beta * school * self.home[0] * self.n * 2 * infected.sum() / people.sum(),
            lambda: (beta * school * self.home * np.exp(closure * self.school * self.n) * 2) @ infected,
        ][self.form]()

    def change(self, y, beta, recovery, closure, is_closed):
        s, e, i, r = y = y.reshape(4, -1)
        new, ill = s * self.force(i, y.sum(axis=0), beta, closure, is_closed), self.onset * e
        change = np.array([0.2 * r - new, new - ill, ill - recovery * i, recovery * i - 0.2 * r])
        change -= self.ageing * y
        change[:, 1:] += self.ageing * y[:, :-1]
        change[0, 0] += self.ageing * y[:, -1].sum()
        return change.ravel()

    def by_scipy(self, theta):
        beta, recovery, closure, day, late = theta

        def solved(y, span, is_closed):
            def rates(t, y):
                return self.change(y, beta, recovery, closure, is_closed)

            return solve_ivp(rates, span, y, "LSODA", rtol=1e-11, atol=1e-14).y[:, -1]

        if not self.timed:
            return solved(self.start.ravel(), (0, 3e4), True).reshape(4, -1)[2] @ self.weights[:, None]
        found = [solved(self.start.ravel(), (0, TIMES[0]), False)]
        y = solved(found[0], (TIMES[0], day), False).reshape(4, -1)
        y[[0, 3]] += np.outer([-1, 1], late * y[0] / 2)
        found.append(solved(y.ravel(), (day, TIMES[1]), True))
        found.append(solved(found[-1], TIMES[1:], True))
        return np.reshape(found, (3, 4, -1))[:, 2] @ self.weights

    def program(self):
        """The results, and then the gradient of their sum."""

        def flows(y, p, t):
            force = self.force(y.I, y.S + y.E + y.I + y.R, p.beta, p.closure, t > p.day if self.timed else 1)
            ageing, oldest = [], np.arange(self.n) == self.n - 1
            for name in "SEIR" if self.ageing else "":
                ageing.append(Flow(name, name, self.ageing * y[name] * ~oldest, along="age"))
                ageing.append(Flow(name, "S", self.ageing * y[name] * oldest, to={"age": 0}))
            stages = Flow("E", "I", self.onset * y.E), Flow("I", "R", p.recovery * y.I)
            return [Flow("S", "E", force * y.S), *stages, Flow("R", "S", 0.2 * y.R), *ageing]

        model = calib.CompartmentModel(
            dims={"age": list(range(self.n))} | ({"time": TIMES} if self.timed else {}),
            strata="age",
            parameters={name: calib.Parameter(value) for name, value in zip(NAMES, THETA, strict=True)},
            quantities={"sum": calib.Quantity(dims="time" if self.timed else ())},
            initial=lambda p: dict(zip("SEIR", self.start, strict=True)),
            flows=flows,
            events=(lambda y, p: [Event(p.day, "S", "R", p.late * y.S / 2)]) if self.timed else None,
            outputs=lambda y, p: {"sum": y.I @ self.weights},
        )
        predictor = freed(load({"model": model}), [(name, 0) for name in NAMES], THETA * [[1], [1.1], [0.9]])
        results = flat(predictor.quantities(theta := nodes.variables(5), ["sum"])["sum"])
        return Program(theta, [*results, *reverse(results, [1.0] * len(results), theta)])


def check(model, programs):
    expected, slopes = model.by_scipy(THETA), differences(model.by_scipy, THETA, 1e-4).sum(axis=0)
    for program in programs:
        (found,), (status,) = program(THETA)
        assert status == codes.OK
        np.testing.assert_allclose(found[:-5], expected, rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(found[-5:], slopes, rtol=1e-4, atol=1e-5 * np.abs(slopes).max())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_time_course_whole_and_in_windows(seed):
    model = Stratified(seed, timed=True)
    plain = model.program()
    windowed = plain.with_machine_code()
    for head, stored, _ in windowed.solvers(codes.TIME_COURSE):
        stored[:] = head._replace(window=(1, 40, 200)[seed % 3] * head.states)
    check(model, [plain, plain.with_machine_code(), windowed])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_an_equilibrium(seed):
    model = Stratified(seed, timed=False)
    check(model, [model.program()])


def ring(n, gain, turning):
    """Linear flows about a level of 1. Their rightmost eigenvalues are gain - 1 ± turning × i, among many others."""
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    blocks = np.diag(-rng.uniform(0.5, 2, n))
    blocks[:2, :2] = [[gain - 1, turning], [-turning, gain - 1]]
    return basis @ blocks @ basis.T


def root_of(n, change):
    model = calib.CompartmentModel(
        dims={"group": list(range(n))},
        strata="group",
        parameters={"level": calib.Parameter(1.0)},
        quantities={"x": calib.Quantity(dims="group")},
        initial=lambda p: {"x": 1.0},
        flows=lambda y, p, t: [Flow(None, "x", change(y.x, p.level))],
        outputs=lambda y, p: {"x": y.x},
    )
    predictor = freed(load({"model": model}), [("level", 0)], np.array([[1.0], [1.1]]))
    results = flat(predictor.quantities(theta := nodes.variables(1), ["x"])["x"])
    program = Program(theta, [*results, *reverse(results, [1.0] * n, theta)])
    assert all(step[PLAN + 1] < step[PLAN + 2] for step in program.steps if step[0] == codes.EQUILIBRIUM)
    return program


@pytest.mark.parametrize("turning", [0.0, 0.3, 20.0])
@pytest.mark.parametrize("gain", [0.5, 0.9999, 1.0001, 1.5])
def test_one_weakly_unstable_mode_among_many_is_found(gain, turning):
    matrix = ring(60, gain, turning)
    found, (status,) = root_of(60, lambda x, level: matrix @ (x - level))(np.ones(1))
    assert (status == codes.OK) == (gain < 1)
    assert gain > 1 or found[0, -1] == pytest.approx(60)


@pytest.mark.parametrize("diagonal", [0.0, 1e-13, 0.1])
def test_a_pivot_that_is_too_small_gives_way_to_dense_factors(diagonal):
    """Damped oscillators, whose first rows have next to nothing on the diagonal."""

    def change(x, level):
        first, second = x[:30] - level, x[30:] - level**2
        return np.concatenate([second - diagonal * first, -0.7 * first - 1.3 * second - 0.1 * first**3])

    level = 1.05
    found = root_of(60, change)(np.array([level]))[0][0]
    np.testing.assert_allclose(found[:-1], fsolve(change, np.ones(60), level, xtol=1e-12), rtol=1e-9)
    assert found[-1] == pytest.approx(30 + 60 * level, rel=1e-9)
