"""Ages as surveys record them."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from small_tables import CATALYTIC, flat, said, values

import calib
from calib._infer.density import Density
from calib._predict.choose import predictor_for
from calib._study.strata import place_of

FORCE = {"force": {"dist": "LogNormal", "mu": -2, "sigma": 1}}


def table(header, *cells):
    return f"{header};tested;positive\n" + "".join(f"{cell};40;{i}\n" for i, cell in enumerate(cells))


def ages(study):
    return [place_of(row["age"]) for row in study.surveys[0].strata]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (table("age_min;age_max", "0;4", "5;19", "20;79"), {}),
        (table("AgeStart;AgeEnd", "0;5", "5;20", "20;80"), {}),
        (table("lower age;upper age", "0;4", "5;19", "20;"), {}),
        (table("age_from;age_to", "0;4", "5;19", "20;999"), {}),
        (table("a;b", "0;5", "5;20", "20;Inf"), {"columns": {"age": ["a", "b"]}}),
        (table("age", "0-4", "5-19", "20-"), {}),
        (table("age", "Y000_004", "Y005_019", "Y020_999"), {}),
        (table("age", "Y_LT5", "Y5-19", "Y_GE20"), {}),
        (table("age", "Y0T4", "age_5_19", "20-79 y.o."), {}),
        (table("age", "0-59 months", "5-19 years", "20+ years"), {}),
        (table("age", "<60m", "60 months-19 years", "20+"), {}),
        (table("Age (months)", "0-59", "60-239", "240+"), {}),
        (table("age", "0-59", "60-239", "240+"), {"age_unit": "months"}),
        (table("age;age_unit", "0-59;months", "5-19;years", "20-79;Y"), {}),
        (
            table("age", "a", 2, "c", 9),
            {"labels": {"age": {"0-4": ["a"], "5-19": [2], "20+": ["c"], "missing": [9]}}},
        ),
    ],
)
def test_each_form_gives_the_same_bands(read, text, keys):
    assert ages(read(text, CATALYTIC, span={"age": [0, 80]}, **keys)) == [(0, 5), (5, 20), (20, 80)]


def test_bands_reach_a_model_that_lists_its_ages(read):
    model = flat("per year", age=["0-4", "5-19", "20+"])
    for text in (
        table("age_min;age_max", "0;4", "5;19", "20;"),
        table("age", "0-59 months", "Y005_019", "20-"),
    ):
        assert [row[0] for row in values(read(text, model))] == ["0-4", "5-19", "20+"]
    starts = flat(age=[0, 5])
    assert ages(read(table("age_min;age_max", "0;4", "5;9"), starts, columns={"age": "age_min"})) == [
        (0, 0),
        (5, 5),
    ]


def test_months_stay_months_for_a_model_in_months(read):
    text, keys = table("Age (months)", "6-11", "12-23"), {"columns": {"age": "Age (months)"}}
    for unit in ("per month", ""):
        study = read(text, flat(unit, age=None), **keys)
        assert ages(study) == [(6, 12), (12, 24)]
        assert 'If it counts in years, set age_unit = "months"' in said(study)
    assert ages(read(text, CATALYTIC, **keys)) == [(0.5, 1), (1, 2)]


def test_a_unit_for_each_person(read):
    text = "age,age_unit,result\n9,months,neg\n9,years,pos\n9,months,neg\n"
    assert values(read(text, CATALYTIC)) == [(0.75, 2, 0), (9, 1, 1)]
    assert ages(read(text, CATALYTIC, completed_years=True)) == [(0.75, pytest.approx(10 / 12)), (9, 10)]


def test_completed_years_remove_the_bias_of_exact_birthdays(read):
    years = np.arange(1, 6)
    shares = 1 - (np.exp(-0.1 * years) - np.exp(-0.1 * (years + 1))) / 0.1
    text = "age,tested,positive\n" + "".join(
        f"{a},100000,{p * 1e5:.0f}\n" for a, p in zip(years, shares, strict=True)
    )

    def force(**keys):
        density = Density(predictor_for(read(text, CATALYTIC, FORCE, **keys)))
        return np.exp(
            minimize_scalar(lambda x: -density.log_likelihood(np.array([[x]]))[0], bounds=(-4, -1)).x
        )

    assert force(completed_years=True) == pytest.approx(0.1, rel=1e-3)
    assert force() > 0.115
    assert "set completed_years = true" in said(read(text, CATALYTIC))
    assert not said(read(text, CATALYTIC, completed_years=False))
    assert not said(read(table("age", 1.5, 2), CATALYTIC))


@pytest.mark.slow
def test_a_positive_at_exact_age_0_is_explained():
    rows = [{"age": 0, "tested": 3, "positive": 1}, {"age": 1, "tested": 3, "positive": 1}]
    with pytest.raises(calib.InputError, match=r"exact age 0.*completed_years = true"):
        calib.fit({"model": CATALYTIC, "priors": FORCE, "survey": [{"rows": rows}]}, progress=False)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table("age", 4, 999, 30), {}, r'row 3, column \'age\': 999 is not an age.*missing = \["999"\]'),
        (table("age", "35-34"), {}, "'35-34' is not an age or a band"),
        (table("age", "adults"), {}, "is not an age or a band"),
        (table("age", "81-"), {}, "has no upper end"),
        (
            table("age_min;age_max", "1;4"),
            {"columns": {"age": "age_min"}},
            r'columns.age = \["age_min", "age_max"\]',
        ),
        (table("age_min;age_max", "9;4"), {}, "is not an age or a band"),
        (table("age_min;age_max", "0;4", "5;10", "10;14"), {}, "overlaps"),
        (table("age;age_unit", "9;2"), {}, "'2' is not years, months, weeks or days"),
        (table("age", 1.5), {"completed_years": True}, "mostly not whole"),
        (table("age", "a"), {"labels": {"age": {"young": ["a"]}}}, "not a number, a band or missing"),
    ],
)
def test_what_is_no_age_is_refused(read, text, keys, message):
    with pytest.raises(calib.InputError, match=message):
        read(text, CATALYTIC, **keys)


def test_codes_for_an_unknown_age(read):
    assert "98 was read as an age" in said(read(table("age", 15, 49, 98), CATALYTIC))
    assert "was read as an age" not in said(read(table("age", 15, 91, 98), CATALYTIC))
    assert "999 was read as an age" in said(read(table("age_months", 6, 200, 999), CATALYTIC))
    assert "was read as an age" not in said(read(table("age", 500, 999), flat("per day", age=None)))
    with pytest.raises(calib.InputError, match="999 is not an age"):
        read(table("age", 4, 999), flat(age=["0-19", "20+"]))
    study = read(table("age", 4, 999), CATALYTIC, labels={"age": {"missing": ["999"]}})
    assert values(study) == [(4, 40, 0)]
    assert "Left out 1 of 2 rows" in said(study)


@pytest.mark.slow
def test_a_fit_repeats_a_doubt_about_its_table(caplog, tmp_path):
    rows = [{"age": age, "tested": 30, "positive": age} for age in (2, 9)]
    run = calib.fit({"model": CATALYTIC, "priors": FORCE, "survey": [{"rows": rows}]}, seed=1)
    for text in (caplog.text, " ".join(calib.load_run(run.save(tmp_path / "run")).notes)):
        assert "completed_years = true" in text


def test_infants_with_fractions_do_not_hide_completed_years(read):
    text = table("age", 0.25, 0.5, 1, 2)
    assert "set completed_years = true" in said(read(text, CATALYTIC))
    assert ages(read(text, CATALYTIC, completed_years=True)) == [(0.25, 0.25), (0.5, 0.5), (1, 2), (2, 3)]


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        (table("age;unit", "6-11;months", "1-4;years"), {}, 'columns.age_unit = "unit"'),
        ("Seroprevalence by age in months\n" + table("age", "6-11"), {}, 'Set age_unit = "months"'),
        (table("agemonths", "6-11"), {"columns": {"age": "agemonths"}}, "Converted the ages to years"),
        ("age,result\n90,pos\n95,neg\n" + "98,neg\n" * 9, {}, "98 was read as an age"),
    ],
)
def test_hints_of_a_unit_or_a_code(read, text, keys, note):
    assert note in said(read(text, CATALYTIC, **keys))


def test_a_filter_does_not_change_what_ages_mean(read):
    touching = table("age_min;age_max", "0;1", "1;2", "2;3")
    assert ages(read(touching, CATALYTIC, filter={"age_min": {"min": 2}})) == [(2, 3)]
    mixed, adults = table("age;age_unit", "24;months", "24;years", "999;years"), {"age": {"min": 15}}
    with pytest.raises(calib.InputError, match="the ages are in several units"):
        read(mixed, CATALYTIC, filter=adults)
    keys = {"filter": adults | {"age_unit": "years"}, "labels": {"age": {"missing": [999]}}}
    assert ages(read(mixed, CATALYTIC, **keys)) == [(24, 24)]
    with pytest.raises(calib.InputError, match="'age_months' is not in years"):
        read(table("age_months", 3, 30), CATALYTIC, filter={"age": {"max": 4}})
