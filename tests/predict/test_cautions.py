"""A model that is solved as written, but probably not as meant, gets a note. A sound one gets none."""

import math

import numpy as np
import pytest

import calib
from calib import CompartmentModel, Flow, Quantity


def simulated(clearance, **declared):
    model = CompartmentModel(
        dims={"time": [1, 5]},
        parameters={},
        quantities={"prevalence": Quantity(dims="time")},
        initial=lambda p: {"S": 0.9, "I": 0.1},
        flows=lambda y, p, t: [
            Flow("S", "I", 2 * y.S * y.I, infection=True),
            Flow("I", "S", clearance(y, t) * y.I),
        ],
        **{"outputs": lambda y, p: {"prevalence": y.I}} | declared,
    )
    return calib.simulate({"model": model})


@pytest.mark.parametrize(
    ("clearance", "declared", "said"),
    [
        (lambda y, t: 1 + 100 * (t == 2), {}, "whether t equals a number"),
        (lambda y, t: np.where(y.I > 0.2, 1.1, 1), {}, "crosses a threshold"),
        (lambda y, t: 1 + 0.1 * np.cos(t), {"period": 5}, "second period differ"),
        (lambda y, t: 1 + 0.1 * np.cos(t), {"infected": "I"}, "nor its threshold"),
        (lambda y, t: 1 + 0.1 * math.cos(t), {}, "does not know where its flows switch"),
        (lambda y, t: np.where(t < 0, 1, 1.5), {"from_equilibrium": True}, "jump at the model's start"),
        (lambda y, t: 1, {"outputs": lambda y, p, t=0: {"prevalence": y.I}}, "is not given the time"),
    ],
)
def test_a_doubtful_form_gets_a_note(clearance, declared, said):
    (note,) = simulated(clearance, **declared).attrs["notes"]
    assert said in note


@pytest.mark.parametrize(
    ("clearance", "declared"),
    [
        (lambda y, t: 1 + 0.1 * np.cos(t), {"period": 2 * np.pi}),
        (lambda y, t: np.where(t > 0, 1.5, 1), {"from_equilibrium": True, "infected": "I"}),
        (lambda y, t: 1 + t**0.5, {"from_equilibrium": True}),
        (lambda y, t: 1 + math.exp(-y.I), {}),
    ],
)
def test_a_sound_form_gets_none(clearance, declared):
    assert simulated(clearance, **declared).attrs["notes"] == []


def test_a_table_out_of_order_is_refused_and_not_run_untraced():
    with pytest.raises(calib.InputError, match=r"rising order.*Sort the table"):
        simulated(lambda y, t: np.interp(t, [3, 2, 1], [1.2, 1.5, 1]))


def test_the_suggested_form_for_a_table_of_steps_is_that_table():
    table = [1, 1.1, 1.5, 1.2]
    suggested = simulated(lambda y, t: np.interp(np.floor(t), range(4), table))
    indexed = simulated(lambda y, t: table[min(int(t), 3)])
    assert suggested.attrs["notes"] == []
    np.testing.assert_allclose(suggested["value"], indexed["value"], rtol=1e-5)
