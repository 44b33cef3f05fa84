"""The Yap model's mean-field surrogate, against the simulator."""

import numpy as np
import pytest
from calib.models import yap
from calib.models._yap_mean_field import MeanField
from hypothesis import given, settings
from hypothesis import strategies as st

import calib
from calib._predict.choose import predictor_for
from calib._study.load import load
from calib._trace import nodes
from calib._trace.arrays import Traced, flat
from calib._trace.derivatives import reverse
from calib._trace.program import Program

ACCURACY = 0.015


def gap(simulated, predicted):
    """The largest, by sex and by age, less three Monte Carlo errors."""
    runs = [yap.simulator(yap.values(**simulated), np.random.default_rng(seed)) for seed in range(6)]
    expected = yap.outputs(yap.values(**predicted))
    found = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    return max(
        (abs(x.mean(axis=0) - expected[name]) - 3 * x.std(axis=0, ddof=1) / len(x) ** 0.5).max()
        for name, x in found.items()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"migrant_share": 0},
        {"migrant_share": 0.5, "turnover_days": 30, "returnee_core_share": 1},
        {"migrant_share": 1, "turnover_days": 360, "returnee_core_share": 0, "visits_per_week": 7},
        {"infectious_days": [60, 120], "visits_per_week": 0},
        {"beta": [0.1, 0.05], "infectious_days": [200, 300]},
        {"women_left": "abstain"},
        {"women_left": "switch", "turnover_days": 30, "partner_risk": "daily", "visits_per_week": 7},
        {"migrants": "crews", "women_left": "abstain", "returnee_choice": "by_number"},
        {"migrants": "crews", "women_left": "switch", "partner_risk": "daily"},
    ],
)
def test_the_surrogate_is_the_simulators_mean(changes):
    assert gap(changes, changes) < ACCURACY


@pytest.mark.slow
def test_that_comparison_notices_a_wrong_value():
    assert gap({}, {"infectious_days": [30, 66]}) > ACCURACY


@pytest.mark.slow
def test_the_effect_of_migration_is_the_difference_from_no_migrants():
    likely, none = (yap.outputs(yap.values(migrant_share=share)) for share in (0.3, 0))
    assert likely["migration_effect"] == pytest.approx(likely["prevalence"] - none["prevalence"], abs=1e-9)
    assert none["migration_effect"] == pytest.approx(0, abs=1e-9)


def test_with_no_transmission_at_home_only_returnees_are_infected():
    # Each day's probability of infection, followed over many stays.
    caught, probability, at_home = 1 - np.exp(-0.2 * 0.75 / 7), 0.0, []
    for day in range(2400):
        probability *= 29 / 30
        if day // 120 % 2:
            at_home.append(probability)
        else:
            probability += (1 - probability) * caught
    found = yap.outputs(yap.values(beta=[0, 0.2], migrants="crews"))["prevalence"]
    assert found == pytest.approx([0.3 * np.mean(at_home[-120:]), 0], abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta": 0.0011, "infectious_days": 1e12}, "still moving"),
        ({"beta": [0.26, 0.104], "migrant_share": 0}, "barely persists"),
        ({"turnover_days": 4000}, "1800 or less"),
    ],
)
def test_it_refuses_where_it_would_be_wrong(changes, message):
    with pytest.raises(calib.InputError, match=message):
        calib.simulate("yap", set=changes)


SHARE, DAYS = st.floats(0, 1), st.floats(0, 1e9)


@pytest.mark.slow
@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    changes=st.fixed_dictionaries(
        {
            "beta": st.tuples(SHARE, SHARE),
            "infectious_days": st.tuples(DAYS, DAYS),
            "migrant_share": SHARE,
            "turnover_days": st.floats(0, 1800),
            "returnee_core_share": SHARE,
            "visits_per_week": st.floats(0, 1e4),
            "returnee_prevalence": SHARE,
            **{
                name: st.sampled_from(yap.model.options[name].choices)
                for name in ("women_left", "migrants", "partner_risk", "returnee_choice")
            },
        }
    ),
    women=st.tuples(SHARE, SHARE),
)
def test_shares_stay_shares_at_any_values(changes, women):
    p = yap.values(**changes)
    found = MeanField(p, p.migrant_share, pool_ages=False).prevalence(np.array(women))
    assert ((found >= -1e-12) & (found <= 1 + 1e-6)).all()


@pytest.mark.slow
def test_the_gradient_matches_differences_over_the_prior():
    study = load("yap")
    predictor, points = predictor_for(study), study.prior.draws(500, np.random.default_rng(0))
    theta = nodes.variables(len(predictor.space.free))
    total = flat(Traced(predictor.quantities(theta, ["prevalence"])["prevalence"]).sum())
    program = Program(theta, [*total, *reverse(total, [1.0], theta)])
    found = program(points)[0]
    assert np.isfinite(found).all()
    for k, step in enumerate(1e-6 * np.eye(len(theta))):
        change = program(points * (1 + step))[0][:, 0] - program(points * (1 - step))[0][:, 0]
        assert change / 2e-6 == pytest.approx(found[:, 1 + k] * points[:, k], rel=1e-4, abs=1e-5)
