"""Calendar time: each spelling against Python's own calendar."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_tables import flat, said, values

import calib
from calib._read.dates import read_dates

MODEL, ORIGIN = flat("per day", time=None), date(2021, 12, 1)
CASES = {"likelihood": "poisson", "origin": ORIGIN}


def table(header, *cells):
    return f"{header};cases\n" + "".join(f"{cell};{i}\n" for i, cell in enumerate(cells))


def times(study):
    return [row["time"] for row in study.surveys[0].rows()]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y",
        "%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%a, %d %B %Y", "%Y-%b-%d", "%Y-%m-%d 00:00:00",
        "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM", "%G-W%V-%u",
    ],
)  # fmt: skip
def test_each_spelling_of_a_date(read, form):
    days = [0, 27, 33, 89]
    study = read(table("date", *(f"{ORIGIN + timedelta(day):{form}}" for day in days)), MODEL, **CASES)
    assert times(study) == days
    assert study.surveys[0].row_labels == ["2021-12-01", "2021-12-28", "2022-01-03", "2022-02-28"]


ISO, MMWR, MONTHS = (
    ["[19, 26)", "[26, 33)", "[33, 40)"],
    ["[18, 25)", "[25, 32)", "[32, 39)"],
    ["[0, 31)", "[31, 62)", "[62, 90)"],
)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (table("time", "2021-W51", "2021-W52", "2022-W01"), {}, ISO),
        (table("week", "2021w51", "2021w52", "2022w1"), {}, ISO),
        (table("time", "Week 51, 2021", "W52 2021", "wk 1 2022"), {}, ISO),
        (table("time", 202151, 202152, 202201), {}, ISO),
        (table("year_week", "2021-51", "2021-52", "2022-01"), {}, ISO),
        (table("epiweek", 202151, 202152, 202201), {}, MMWR),
        (table("time", "2021-W51", "2021-W52", "2022-W01"), {"date_format": "mmwr_week"}, MMWR),
        (table("year;week", "2021;51", "2021;52", "2022;1"), {}, ISO),
        (table("MMWR year;MMWR week", "2021;51", "2021;52", "2022;1"), {}, MMWR),
        (table("year;week", "2021;2021-W51", "2021;2021-W52", "2022;2022-W01"), {}, ISO),
        (table("y;time", "2021;51", "2021;52", "2022;1"), {"columns": {"time": ["y", "time"]}}, ISO),
        (table("week ending", "2021-12-26", "2022-01-02", "2022-01-09"), {}, ISO),
        (table("date", "2021-12-20", "2021-12-27", "2022-01-03"), {"period": "week_starting"}, ISO),
        (table("a;b", "20/12/2021;26/12/2021", "27/12/2021;02/01/2022", "03/01/2022;09/01/2022"),
         {"columns": {"time": ["a", "b"]}}, ISO),
        (table("start date;end date", "2021-12-20;2021-12-26", "2021-12-27;2022-01-02", "2022-01-03;2022-01-09"),
         {}, ISO),
        (table("time", "2021-12", "2022-01", "2022-02"), {}, MONTHS),
        (table("time", 202112, 202201, 202202), {}, MONTHS),
        (table("time", "Dec 2021", "January 2022", "2022M02"), {}, MONTHS),
        (table("time", "Dec-21", "Jan-22", "Feb-22"), {}, MONTHS),
        (table("time", "12/2021", "01/2022", "02/2022"), {}, MONTHS),
        (table("year;month", "2021;Dec", "2022;Jan", "2022;Feb"), {}, MONTHS),
        (table("year;month", "2021;12", "2022;1", "2022;2"), {}, MONTHS),
        (table("month", "2021-12-01", "2022-01-01", "2022-02-01"), {}, MONTHS),
        (table("year;month;day", "2021;12;1", "2022;1;2"), {}, [0, 32]),
        (table("time", "2022-Q1", "Q2 2022"), {}, ["[31, 121)", "[121, 212)"]),
        (table("year", 2022, 2023), {}, ["[31, 396)", "[396, 761)"]),
        (table("time", 44531, "44532.5", "2021-12-04"), {}, [0, 1.5, 3]),
        (table("time", "01/02/2022", "03/02/2022"), {"date_format": "dmy"}, [62, 64]),
        (table("time", "01/02/2022", "03/02/2022"), {"date_format": "mdy"}, [32, 91]),
        (table("time", "2021-12-01", "2021-12-02", "2021-12-04"), {"total": True}, ["[0, 1)", "[1, 2)", "[3, 4)"]),
        (table("time", "2021-12-08", "2021-12-22"), {"time_unit": "weeks"}, [1, 3]),
        (table("day", 3, 4), {}, [3, 4]),
        (table("year;quarter", "2022;1", "2022;2"), {}, ["[31, 121)", "[121, 212)"]),
        (table("year;quarter", "2022;Q1", "2022;Q2"), {}, ["[31, 121)", "[121, 212)"]),
        (table("year;doy", "2022;2", "2022;200"), {"columns": {"time": ["year", "doy"]}}, [32, 230]),
        (table("year;wk_no", "2021;51", "2021;52", "2022;1"), {}, ISO),
        (table("date;time", "2021-12-03;9"), {}, [2]),
        (table("year", 2018), {"origin": None, "time_unit": "years"}, ["[2018, 2019)"]),
        (table("year;week", "2021;40", "2021;52", "2022;1"), {"filter": {"time": {"min": "2021-12-27"}}}, ISO[1:]),
        (table("date", "2021-11-30", "2021-12-02"), {"filter": {"date": {"min": ORIGIN}}}, [1]),
        (table("date", "2021-01-01", "2020-07-02"), {"origin": None, "time_unit": "years"}, [2021, 2020.5]),
    ],
)  # fmt: skip
def test_weeks_months_and_other_forms(read, text, keys, expected):
    assert times(read(text, MODEL, **CASES | keys)) == expected


def test_tables_show_the_dates(read):
    study = read(table("time", "2021-W52", "2022-02", "2022-03-05"), MODEL, **CASES)
    assert values(study) == [
        ("[26, 33)", "2021-12-27 to 2022-01-02", 0),
        ("[62, 90)", "2022-02", 1),
        (94, "2022-03-05", 2),
    ]
    fixed = read("cases\n4\n", MODEL, **CASES, where={"time": date(2021, 12, 3)})
    assert fixed.surveys[0].strata == ({"time": (2,)},)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.dates(date(1900, 1, 1), date(2099, 12, 1)))
def test_a_week_holds_its_days(day):
    # An MMWR week belongs to the year of its Wednesday.
    wednesday = day + timedelta(3 - day.isoweekday() % 7)
    weeks = {
        "iso_week": (f"{day:%G-W%V}", 1),
        "mmwr_week": (f"{wednesday.year}{(wednesday.timetuple().tm_yday - 1) // 7 + 1:02}", 7),
    }
    for form, (text, weekday) in weeks.items():
        ((start, end),), _ = read_dates([text], "time", form, day, str)
        assert start <= day.toordinal() < end == start + 7
        assert date.fromordinal(int(start)).isoweekday() == weekday


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table("time", "01/02/2022", "03/02/2022"), {}, "could be 1 February 2022 or 2 January 2022"),
        (table("time", "22-01-13", "22-01-14"), {}, '"ymd"'),
        (table("time", "13/02/2022", "02/14/2022"), {}, "not in the calendar"),
        (
            table("time", "2022-02-30", "2022-03-01"),
            {},
            "row 2, column 'time': '2022-02-30' is not in the calendar",
        ),
        (table("time", "2021-W53"), {}, "2021 has no ISO week 53"),
        (table("time", 202601, 202620), {}, "number the weeks of 2026 differently"),
        (table("time", 202201, 202202), {}, "could be a month or a week"),
        (table("time", "2021-22", "2022-23"), {}, "a season"),
        (table("time", "Mar-22", "Mar-23"), {}, "or a day with no year"),
        (table("time", "5 March", "2022-03-06"), {}, "'5 March' is not a date"),
        (table("week", 51, 52, 1), {}, "a bare number"),
        (table("quarter", 1, 2), {}, "a bare number"),
        (table("year;Woche", "2022;1", "2022;2"), {}, r'columns.time = \["year", "Woche"\]'),
        (
            table("year;biweek", "2022;1", "2022;14"),
            {"columns": {"time": ["year", "biweek"]}},
            "are not known",
        ),
        (
            table("date", *(f"2022-01-{day:02}" for day in (3, 4, 5, 12, 19))),
            {"total": True},
            "total of a day",
        ),
        (table("date", 22700, 22701), {}, "a bare number"),
        (table("time", "2021-12-06", "2021-12-13"), {"total": True}, "total of a day, a week or a month"),
        (table("time", "2022-03-01"), {"origin": None}, "set origin"),
        (table("date", "2021-W51"), {"origin": None}, "set origin"),
        (table("time", 202151, 202152, 202201), {"origin": None}, "'202151' looks like a date"),
        (table("time", 20211231, 20220101), {"origin": None}, "looks like a date"),
        (table("time", 1), {"origin": None, "time_unit": "weeks"}, "time_unit needs origin"),
        (table("time", 1), {"origin": "1 March"}, "a date such as 2020-03-01"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, keys, message):
    with pytest.raises(calib.InputError, match=message):
        read(text, MODEL, **CASES | keys)


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        (table("year;time", "2021;51", "2021;52", "2022;1"), {}, 'columns.time = ["year", "time"]'),
        (table("time", 51, 52, 1), {}, "looks like the week of the year"),
        (
            table("year;week", "2021;51", "2021;52", "2021;1"),
            {"origin": date(2021, 1, 1)},
            "nearly a year before",
        ),
        (table("week", 1, 2), {"origin": ORIGIN, "date_format": "number"}, "seems to count in days"),
        (table("date", "2022-02-01", "13/01/2022"), {"origin": ORIGIN}, "swapped day and month"),
        (table("time", 2018, 2019), {"time_unit": "years"}, "the first moment of that year"),
        (table("time", 44531, 44532), {}, "Excel's numbers for dates"),
        (table("week", 1, 2), {"columns": {"time": "week"}}, "seems to count in days"),
    ],
)
def test_numbers_that_may_be_dates_are_warned_of(read, text, keys, note):
    assert note in said(read(text, MODEL, likelihood="poisson", **keys))


def test_plain_times_are_not(read):
    assert not said(read(table("time", *range(1, 54)), MODEL, likelihood="poisson"))


def test_a_model_in_other_units_is_warned_of(read):
    text, yearly = table("date", "2022-12-01"), flat("per year", time=None)
    assert 'set time_unit = "years"' in said(read(text, yearly, **CASES))
    assert times(read(text, yearly, **CASES, time_unit="years")) == [pytest.approx(365 / 365.25)]


def test_surveys_with_different_origins_are_warned_of():
    first = {"rows": [{"date": date(2022, 1, 1), "cases": 1}], **CASES}
    for origin, warned in ((ORIGIN, False), ("2021-12-02", True)):
        study = calib.load_study({"model": MODEL, "survey": [first, first | {"origin": origin}]})
        assert ("one date is two times" in said(study)) == warned


GROWTH = calib.CompartmentModel(
    parameters={"growth": calib.Parameter(0.05, unit="per day")},
    quantities={"incidence": calib.Quantity(dims="time")},
    initial=lambda p: {"I": 100},
    flows=lambda y, p, t: [calib.Flow(None, "I", p.growth * y.I)],
    outputs=lambda y, p: {"incidence": p.growth * y.I},
)


def test_a_date_before_the_start_is_refused(read):
    with pytest.raises(calib.InputError, match="'2021-W48' begins before the model starts, on 2021-12-01"):
        read(table("time", "2021-W48"), GROWTH, **CASES, quantity="incidence")


@pytest.mark.slow
def test_weekly_cases_are_fitted_and_forecast_in_dates(tmp_path):
    ends = 100 * np.exp(0.05 * (19 + 7 * np.arange(6)))
    weeks = [f"{date(2021, 12, 20) + timedelta(7 * i):%G-W%V}" for i in range(5)]
    survey = {"rows": [{}], "quantity": "incidence", "total": True, **CASES}
    study = {"model": GROWTH, "priors": {"growth": {"dist": "HalfNormal", "sigma": 0.1}}, "survey": [survey]}
    study = calib.load_study(study, data=pd.DataFrame({"week": weeks, "cases": np.diff(ends).round()}))
    run = calib.fit(study, seed=1, out=tmp_path / "run", progress=False)
    assert abs(run.summary.loc["growth", "mean"] - 0.05) < 0.2 * run.summary.loc["growth", "sd"]
    assert "2021-12-27 to 2022-01-02" in (tmp_path / "run/report.html").read_text("utf-8")
    found = calib.predict(run, until=date(2022, 2, 7), draws=20, out=tmp_path / "ahead", progress=False)
    assert found.curves[["time", "date"]].iloc[-1].tolist() == [68, "2022-02-07"]
    assert found.observations["date"].iloc[-1] == "2022-01-31 to 2022-02-06"
