"""Keeping some rows of a file, and the notes that say when to."""

import re
import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from small_tables import BY_SEX, CATALYTIC, ONE, said, values

import calib

STACKED = """Pathogen,round,Age (years),visit date,sex,tested,positive
NG,1,15-24,2019-03-01,male,100,1
NG,2.0,25-34,2019-09-01,male,200,2
ng,3,35+,2020-03-01,female,300,3
CT,1,15-24,2019-03-01,female,n/a,see text
NG,,15-24,,female,400,4
Source: made up
"""


@pytest.mark.parametrize(
    ("wanted", "kept"),
    [
        ({"pathogen": "NG"}, [1, 2, 3, 4]),
        ({"pathogen": "NG", "round": [1, 2]}, [1, 2]),
        ({"round": "2"}, [2]),
        ({"round": {"min": 2}}, [2, 3]),
        ({"pathogen": "NG", "sex": "F"}, [3, 4]),
        ({"pathogen": "NG", "age (years)": {"min": 15, "max": 34}}, [1, 2, 4]),
        ({"visit_date": {"min": date(2019, 9, 1), "max": "2020-03-01"}}, [2, 3]),
        ({"visit date": date(2019, 9, 1)}, [2]),
    ],
)
def test_values_lists_and_ranges(read, wanted, kept):
    study = read(STACKED, BY_SEX, filter=wanted)
    assert [row[-1] for row in values(study)] == kept
    assert f"The filter kept {len(kept)} of 5 rows" in said(study)


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"patogen": "NG"}, "Did you mean 'Pathogen'"),
        ({"round": [1, 22]}, "no row has '22' in the column 'round'"),
        ({"pathogen": "CT", "round": 2}, "no row passes the whole filter"),
        ({"pathogen": "NG", "age (years)": {"max": 30}}, "row 3, .*'25-34' is neither wholly inside"),
        ({"round": {"from": 1}}, "filter.round takes a value, a list of values, or a range"),
        ({"round": []}, "filter.round takes"),
    ],
)
def test_a_filter_that_cannot_be_meant_is_refused(read, wanted, message):
    with pytest.raises(calib.InputError, match=message):
        read(STACKED, BY_SEX, filter=wanted)


def test_a_filter_comes_before_totals_and_before_the_form_is_chosen(read):
    text = "sex,tested,positive\nmale,10,1\nfemale,20,2\nTotal,30,3\n"
    assert values(read(text, ONE, filter={"sex": "Total"})) == [(30, 3)]
    text = "assay,Gender,positive\nIgG,M,yes\nIgG,M,no\nIgG,F,no\n" + "titre,M,512\n" * 9
    assert values(read(text, BY_SEX, filter={"assay": "IgG", "sex": "male"})) == [("male", 2, 1)]


@settings(
    max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(st.sets(st.integers(1, 4), min_size=1), st.integers(0, 40), st.integers(50, 99))
def test_people_are_filtered_as_pandas_does(read, rounds, low, high):
    frame = pd.DataFrame(
        np.random.default_rng(0).integers([1, 0, 0], [5, 100, 2], (200, 3)),
        columns=["wave", "years", "result"],
    )
    kept = frame[frame["wave"].isin(rounds) & frame["years"].between(low, high)]["result"]
    wanted = {"wave": list(rounds), "years": {"min": low, "max": high}}
    assert values(read(frame.to_csv(index=False), ONE, filter=wanted)) == [(len(kept), kept.sum())]


def suggested(note):
    return tomllib.loads(re.search(r"filter = \{.*?\}", note)[0])


@pytest.mark.parametrize(
    ("text", "model", "column", "rows"),
    [
        ("level,by what,positive,tested\nnorth,cohort,50,500\nmale,sex,20,240\nfemale,sex,30,260\n"
         "young,age,35,300\nold,age,15,200\n", ONE, "by what", [(500, 50)]),
        ("sex,%,assay,tested,positive\nM,10.0,IgG,10,1\nF,20.0,IgG,10,2\nM,30.0,IgM,10,3\nF,0.0,IgM,10,0\n", BY_SEX,
         "assay", [("male", 10, 1), ("female", 10, 2)]),
        ("person_id,age,assay,result\nA,6.5,IgG,pos\nB,6.5,IgG,neg\nA,6.5,IgA,neg\nB,6.5,IgA,neg\n", CATALYTIC,
         "assay", [(6.5, 2, 1)]),
        ("code,sex,step,result\n" + "".join(f"x{i},M,{k},{i % 2}\n" for k in "ab" for i in range(60)), BY_SEX,
         "step", [("male", 60, 30)]),
        ("sample_id,participant_id,sex,time point,result\n1,A,M,1,0\n2,A,M,2,1\n3,B,M,1,1\n4,B,M,2,0\n", BY_SEX,
         "time point", [("male", 2, 1)]),
        ("sex,round,result\nM,1,pos\nM,1,neg\nM,2,neg\nM,2,neg\n", BY_SEX, "round", [("male", 2, 1)]),
    ],
)  # fmt: skip
def test_repeats_name_the_column_and_a_filter_that_works(read, text, model, column, rows):
    keys = suggested(said(read(text, model)))
    assert list(keys["filter"]) == [column]
    study = read(text, model, **keys)
    assert values(study) == rows
    assert "filter = " not in said(study)


def test_numbers_within_households_are_no_repeats(read):
    text = "household,person,sex,result\n" + "".join(
        f"{h},{k},{'MF'[(h + k) % 2]},{k % 2}\n" for h in range(80) for k in (1, 2, 3)
    )
    assert "repeats" not in said(read(text, BY_SEX))


def test_overlapping_bands_name_the_column_too(read):
    with pytest.raises(calib.InputError, match=r'overlaps.*filter = \{ study = "A" \}'):
        read("study,age,tested,positive\nA,0-9,10,1\nB,5-14,10,1\n", CATALYTIC)


def test_where_is_not_taken_for_a_filter(read):
    text, male = "gender,tested,positive\nM,10,1\nF,20,2\n", {"sex": "male"}
    assert "though 'gender' differs between them" in said(read(text, BY_SEX, where=male))
    study = read(text, BY_SEX, where=male, filter={"gender": "M"})
    assert (values(study), "differs" in said(study)) == ([(10, 1)], False)


def test_a_long_file_gives_what_its_numbers_do(read):
    """Long columns of numbers are read without their texts."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"x": rng.random(60_000), "wt": rng.lognormal(0, 1, 60_000), "result": rng.integers(2, size=60_000)}
    )
    frame.loc[::7, "x"] = frame.loc[::11, "wt"] = np.nan
    kept = frame[frame["x"].between(0.2, 0.9)].dropna()
    for form in ({}, {"sep": ";", "decimal": ","}):
        keys = {"columns": {"weight": "wt"}, "filter": {"x": {"min": 0.2, "max": 0.9}}}
        (row,) = read(frame.to_csv(index=False, na_rep="NA", **form), ONE, **keys).surveys[0].rows()
        assert (row["people"], row["share"]) == pytest.approx(
            (len(kept), np.average(kept["result"], weights=kept["wt"])), rel=1e-5
        )


def test_the_suggested_filter_keeps_a_whole_breakdown(read):
    text = "who,tested,positive\nMale,40,1\nFemale,60,2\nUrban,70,2\nRural,30,1\n"
    assert suggested(said(read(text, ONE))) == {"filter": {"who": ["Male", "Female"]}}


def test_a_range_leaves_out_what_is_not_known(read, tmp_path):
    import pyreadstat

    study = read("years,result\n20,pos\nunknown,pos\n30,neg\n999,neg\n", ONE, filter={"years": {"min": 15}})
    assert values(study) == [(3, 1)]
    assert "filter.years keeps 999" in said(study)
    frame = pd.DataFrame(
        {"years": [20, 60, 61, 98], "band": [1, 2, 2, 2], "doses": [1, 2, 2, 1], "result": [0, 0, 1, 1]}
    )
    names = {"years": {98: "don't know"}, "band": {1: "15-49", 2: "50+"}, "doses": {1: "0", 2: "1"}}
    pyreadstat.write_dta(frame, path := str(tmp_path / "people.dta"), variable_value_labels=names)

    def kept(**wanted):
        return calib.load_study({"model": ONE, "survey": [{"file": path, "filter": wanted}]}).rows()

    assert kept(years={"min": 50}) == kept(doses=1) == [{"tested": 2, "positive": 1}]
    assert kept(band={"min": 50}) == kept(band=2) == kept(band="50+") == [{"tested": 3, "positive": 2}]
    with pytest.raises(calib.InputError, match="could mean the codes, or their labels"):
        kept(band={"min": 2})
