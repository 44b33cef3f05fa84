"""From true shares to the shares that a survey finds, against hand calculation."""

import pytest

import calib
from calib._kernels import codes
from calib._predict.choose import at_fixed_values
from calib._study.load import load

MODEL = calib.FunctionModel(
    dims={"sex": ["male", "female"], "level": ["high", "low"]},
    parameters={
        "share": calib.Parameter([[0.1, 0.3], [0.2, 0.5]], dims=("sex", "level")),
        "people": calib.Parameter([100, 300], dims="sex"),
        "found": calib.Parameter([0.5, 0.9], dims="sex"),
    },
    quantities={"prevalence": calib.Quantity(dims=("sex", "level"), weights="people")},
    outputs=lambda p: {"prevalence": p.share},
)
BINOMIAL = {
    "where": {"level": "high"},
    "rows": [{"sex": "female", "tested": 9, "positive": 1}, {"sex": "male", "tested": 9, "positive": 1}],
}
MULTINOMIAL = {
    "likelihood": "multinomial",
    "classes": "level",
    "rows": [{"sex": "male", "low": 3, "high": 1, "tested": 9}],
}


def predict(survey, settings=None, **keys):
    study = load({"model": MODEL, "survey": [survey | keys]}, set=settings)
    return at_fixed_values(study)


def shares(*arguments, **keys):
    found = predict(*arguments, **keys)
    assert found.statuses[0] == codes.OK
    return found.arguments["survey"]["p"][0]


def test_the_default_test_is_perfect_and_rows_keep_their_own_order():
    assert shares(BINOMIAL) == pytest.approx([0.2, 0.1])
    assert shares(MULTINOMIAL)[0] == pytest.approx([0.1, 0.3, 0.6])


def test_counts_are_in_the_order_of_the_shares():
    study = load({"model": MODEL, "survey": [MULTINOMIAL]})
    assert study.surveys[0].observed.tolist() == [[1, 3, 5]]


def test_accuracy_as_numbers_parameters_or_a_matrix():
    expected = pytest.approx([0.9 * 0.2 + 0.05 * 0.8, 0.9 * 0.1 + 0.05 * 0.9])
    assert shares(BINOMIAL, sensitivity=0.9, specificity=0.95) == expected
    assert shares(BINOMIAL, {"sensitivity": 0.9, "specificity": 0.95}) == expected
    assert shares(BINOMIAL, {"smear": 0.9}, sensitivity="smear", specificity=0.95) == expected
    assert shares(BINOMIAL, misclassification=[[0.9, 0.1], [0.05, 0.95]]) == expected


def test_accuracy_by_stratum_and_by_row():
    assert shares(BINOMIAL, sensitivity="found") == pytest.approx([0.18, 0.05])
    rows = [row | {"sensitivity": se} for row, se in zip(BINOMIAL["rows"], ["80%", "60%"], strict=True)]
    assert shares(BINOMIAL, rows=rows) == pytest.approx([0.16, 0.06])


def test_false_positives_fall_in_the_last_class():
    assert shares(MULTINOMIAL, sensitivity=0.9, specificity=0.95)[0] == pytest.approx([0.09, 0.30, 0.61])


def test_the_rows_of_a_misclassification_matrix_are_the_true_classes():
    matrix = [[0.9, 0.1, 0], [0.05, 0.8, 0.15], [0, 0.02, 0.98]]
    assert shares(MULTINOMIAL, misclassification=matrix)[0] == pytest.approx([0.105, 0.262, 0.633])


def test_a_pooled_row_is_weighted_by_group_size():
    assert shares(BINOMIAL, rows=[{"sex": "all", "tested": 9, "positive": 1}]) == pytest.approx([0.175])


def test_pooling_without_weights_is_refused():
    with pytest.raises(calib.InputError, match="does not say how to weight 'share'"):
        predict(BINOMIAL, quantity="share", rows=[{"sex": "all", "tested": 9, "positive": 1}])


def test_a_share_outside_0_to_1_fails_unless_it_is_rounding():
    assert shares(BINOMIAL, {"share": -1e-12}).tolist() == [0, 0]
    assert predict(BINOMIAL, {"share": 1.1}).statuses[0] != codes.OK
    assert predict(MULTINOMIAL, {"share": 0.6}).statuses[0] != codes.OK
