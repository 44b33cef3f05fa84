import numpy as np
import pytest
from small_sis import sis
from small_studies import conjugate

import calib

PRIORS = {"dist": "Uniform", "lower": -np.pi, "upper": np.pi}


def closed_form(function, values):
    model = calib.FunctionModel(
        parameters={name: calib.Parameter(value) for name, value in values.items()},
        quantities={"y": calib.Quantity()},
        outputs=lambda p: {"y": function(p)},
    )
    return {"model": model, "priors": dict.fromkeys(values, PRIORS)}


@pytest.mark.slow
def test_ishigami_has_its_known_indices_and_derivatives():
    study = closed_form(
        lambda p: np.sin(p.a) * (1 + 0.1 * p.c**4) + 7 * np.sin(p.b) ** 2, {"a": 1.0, "b": 0.5, "c": 2.0}
    )
    found = calib.check(study, seed=1)
    for column, exact in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        errors = found.sobol[f"{column}_se"]
        assert errors.max() < 0.02
        assert np.all(np.abs(found.sobol[column] - exact) < 4 * errors + 1e-4)
    slopes = np.array([2.6 * np.cos(1), 7 * np.sin(1), 3.2 * np.sin(1)])
    value = 2.6 * np.sin(1) + 7 * np.sin(0.5) ** 2
    assert found.local["elasticity"].to_numpy() == pytest.approx(slopes * [1, 0.5, 2] / value)
    assert found.verdict == "unchecked"


@pytest.mark.slow
def test_sis_dies_out_when_r0_is_below_one():
    found = calib.check(sis(lower=0.5, upper=2.5), seed=1)
    wholly = found.outcomes.set_index("detail").loc["wholly"]
    assert abs(wholly["share"] - 0.25) < 4 * wholly["se"] < 0.03
    assert found.local["elasticity"][0] == pytest.approx(1)  # Of 1 - 1/beta, at 2.
    assert found.verdict == "plausible"


def test_a_simulator_gives_its_own_predictions_and_failures():
    def simulator(p, rng):
        if p.beta > 2:
            raise ValueError("too high")
        return {"prevalence": 0.4 * (rng.random() < 0.5)}

    model = calib.FunctionModel(
        parameters={"beta": calib.Parameter(1.5)},
        quantities={"prevalence": calib.Quantity()},
        outputs=lambda p: {"prevalence": p.beta / 10},
        simulator=simulator,
    )
    shares = calib.check(sis(0.5, 2.5) | {"model": model}, seed=1, progress=False).outcomes.set_index(
        "detail"
    )
    for detail, exact in (("wholly", 0.375), ("for any reason", 0.25)):
        assert abs(shares["share"][detail] - exact) < 4 * shares["se"][detail]


@pytest.mark.slow
def test_tail_probabilities_are_those_of_the_beta_binomial():
    from scipy.stats import betabinom

    law = betabinom([40, 25], 2, 3)
    tails = calib.check(conjugate(), seed=1).predictive["tail"].to_numpy()
    assert tails == pytest.approx(law.cdf([3, 16]) - law.pmf([3, 16]) / 2, abs=0.025)


@pytest.mark.slow
def test_priors_that_miss_the_data_are_named(tmp_path):
    found = calib.check(sis(lower=5, upper=9), seed=1, out=tmp_path)
    assert found.verdict == "conflict"
    assert "can hardly produce the data" in (tmp_path / "report.html").read_text()
    with pytest.raises(calib.InputError, match="`overwrite=True`"):
        calib.check(sis(), out=tmp_path)


def test_indices_are_withheld_when_many_solves_fail():
    found = calib.check(closed_form(lambda p: np.log(p.a) + p.b, {"a": 1.0, "b": 1.0}), seed=1)
    assert found.sobol["total"].isna().all()
    assert found.sobol["failed_share"].to_numpy() == pytest.approx(0.5, abs=0.01)
    assert any("left blank" in note for note in found.notes)
