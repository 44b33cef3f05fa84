from math import inf

import pytest

from calib._read.labels import match_label, means_all, parse_band, parse_outcome


@pytest.mark.parametrize(
    ("texts", "band"),
    [
        (["26–35", "26-35 years", "26 to 35", "26 − 35y", "Aged 26-35", "26-35*", "(25,35]"], (26, 36)),
        (["≤ 25", "<=25", "25 and under", "25 years or younger"], (-inf, 26)),
        (["<25", "under 25"], (-inf, 25)),
        (["46+", "≥ 46", ">45", "over 45", "46 and over", "[46,Inf)"], (46, inf)),
        (["[15,20)", "[15, 20)", "15-<20", "[15,19]"], (15, 20)),
        (["25", "-5", "35-26", "6-11 months", "adults", "", "=25", "?25", "1 5-20", "2020-05-09"], None),
    ],
)
def test_bands(texts, band):
    assert [parse_band(text) for text in texts] == [band] * len(texts)


@pytest.mark.parametrize(
    ("text", "labels", "label"),
    [
        ("a", ["A", "a"], "a"),
        (" High  RISK", ["high_risk", "low_risk"], "high_risk"),
        ("26 - 35", ["26–35"], "26–35"),
        ("1.0", ["1", "10"], "1"),
        ("<=25", ["≤ 25", "26–35"], "≤ 25"),
        ("<25", ["≤ 25"], None),
        ("male.", ["female", "male"], "male"),
        ("M", ["female", "male"], "male"),
        ("Women*", ["F", "M"], "F"),
        ("m", ["men", "boys"], None),
        ("other", ["female", "male"], None),
    ],
)
def test_matching(text, labels, label):
    assert match_label(text, labels) == label


def test_words_for_all():
    assert all(map(means_all, ["All", "both sexes", "TOTAL:", "Overall", "Sub-total", "Total (n=5)"]))
    assert not any(map(means_all, ["", "Allier", "summer", "all women"]))


def test_outcomes():
    for text in ["1", "1.0", "Yes", "pos", "POSITIVE", "+", "True", "reactive", "detected"]:
        assert parse_outcome(text) is True
    for text in ["0", "no", "Neg", "negative", "-", "−", "FALSE", "non-reactive", "Not detected"]:
        assert parse_outcome(text) is False
    for text in ["", "2", "-1", "equivocal", "+/-", "none"]:
        assert parse_outcome(text) is None
