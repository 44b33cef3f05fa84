"""Study files, their surveys and their settings."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calib
from calib._predict.choose import predictor_for
from calib._study.load import load as loaded

STUDY = 'model = "kaokoland"\n[[survey]]\nfile = "mine.csv"\nlikelihood = "multinomial"\nclasses = "level"\n'
TABLE = "sex,tested,high,low\nmale,222,33,94\nfemale,209,39,111\n"
ROWS = [
    {"sex": "male", "tested": 222, "high": 33, "low": 94},
    {"sex": "female", "tested": 209, "high": 39, "low": 111},
]


@pytest.fixture
def load(tmp_path):
    def load(study=STUDY, table=TABLE, **changes):
        (tmp_path / "mine.toml").write_text(study, encoding="utf-8")
        (tmp_path / "mine.csv").write_text(table, encoding="utf-8")
        return calib.load_study(tmp_path / "mine.toml", **changes)

    return load


def test_the_built_in_survey_is_the_published_one():
    assert calib.load_study("kaokoland", priors={}).rows() == ROWS


def test_the_manuals_example_loads():
    manual = (Path(__file__).parents[2] / "docs/studies.md").read_text(encoding="utf-8")
    example, validation, matrix = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    study = calib.load_study(tomllib.loads(example + matrix))
    assert (study.rows(), study.options["mixing"]) == (ROWS, "as_run")
    assert study.free[0] == "beta_high[female]"
    assert calib.load_study(tomllib.loads('model = "kaokoland"\n' + validation)).free == ["specificity"]


def test_own_headers_labels_and_negatives(load):
    mapping = 'columns = { high = "H" }\nlabels.sex = { male = ["1"], female = ["2"] }'
    assert load(STUDY + mapping, "Gender,low,H,negative\n1,94,33,95\n2,111,39,59\n").rows() == ROWS


def test_data_as_rows_or_a_data_frame(load):
    frame = pd.DataFrame(ROWS[::-1])
    for data in (ROWS[::-1], frame, frame.set_index("sex")):
        assert load(data=data).rows() == ROWS[::-1]


def test_a_study_does_not_change_with_the_callers_data(load):
    frame = pd.DataFrame(ROWS)
    study = load(data=frame)
    frame["high"] = 0
    assert calib.load_study(study, set={"turnover": 0}).rows() == ROWS


def test_what_is_skipped_or_assumed_is_noted(load):
    assert load().notes == []
    assert "Left out 1 of 3 rows" in load(STUDY + "skip_missing = true", TABLE + "male,NA,1,1\n").notes[0]
    assert "same stratum" in load(table=TABLE + "male,9,1,1\n").notes[0]
    assert "no column 'sens'" in load(STUDY + 'sensitivity = "sens"').notes[0]


def test_a_projects_own_prior_set_is_found_by_its_short_name(tmp_path):
    for name, text in {
        "reports/mine.toml": 'model = "kaokoland"\npriors = "wide"',
        "priors/mine-wide.toml": '[turnover]\ndist = "Exponential"\nlam = 1000',
    }.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    assert calib.load_study(tmp_path / "reports/mine.toml").free == ["turnover"]


def test_set_beats_the_study_which_beats_the_prior_set(load):
    priors = {"preference": {"1": {"value": 0.1}, "2": {"value": 0.1}, "3": {"value": 0.1}}}
    study = load(
        STUDY + "[set]\npreference.2 = 0.2\npreference.3 = 0.2", priors=priors, set={"preference[3]": 0.3}
    )
    assert loaded(study).values["preference"].tolist() == [0.1, 0.2, 0.3, 0.5]


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.sets(st.integers(0, 5), max_size=5))
def test_fixing_some_elements_does_not_shift_the_others(fixed):
    model = calib.FunctionModel(
        dims={"row": ["a", "b"], "column": [1, 2, 3]},
        parameters={"x": calib.Parameter(0, dims=("row", "column"))},
        quantities={"y": calib.Quantity(dims=("row", "column"))},
        outputs=lambda p: {"y": p.x},
    )
    labels = [f"x[{row}, {column}]" for row in "ab" for column in (1, 2, 3)]
    priors = {"x": {"dist": "Normal", "mu": [[10, 11, 12], [13, 14, 15]], "sigma": 1}}
    study = calib.load_study({"model": model}, priors=priors, set={labels[i]: -i for i in fixed})
    assert study.free == [label for i, label in enumerate(labels) if i not in fixed]
    medians = loaded(study).prior.quantiles(np.full((1, len(study.free)), 0.5))
    found = predictor_for(loaded(study))(medians).quantities["y"]
    assert found.ravel().tolist() == [-i if i in fixed else 10 + i for i in range(6)]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ("", "'model' is missing"),
        ("model = kaokoland", "not valid TOML"),
        ("model = 3", "give the path of a Python file"),
        ('model = "kaokolnd"', "Did you mean 'kaokoland'?"),
        ('model = "absent.py"', "there is no file"),
        ('modle = "kaokoland"', "Did you mean 'model'?"),
        ("title = 3\n" + STUDY, "title = 3 is not allowed"),
        ('priors = "kaokoland-brod"\n' + STUDY, "Did you mean 'kaokoland-broad'?"),
        (STUDY.replace("[[survey]]", "[survey]"), "double brackets"),
        (STUDY.replace("mine.csv", ""), "the path of a table"),
        (STUDY.replace("mine.csv", "a\\u0000b"), "cannot be used"),
        (STUDY.replace('file = "mine.csv"', ""), "give either file"),
        (STUDY.replace("multinomial", "gamma"), "'multinomial', 'poisson'"),
        (STUDY.replace('classes = "level"', ""), "go together"),
        (STUDY.replace('"level"', '"levl"'), "Did you mean 'level'?"),
        (STUDY + 'quantity = "prevalance"', "Did you mean 'prevalence'?"),
        (STUDY + 'name = "turnover"', "is taken"),
        (STUDY + 'where.sex = "child"', "where.sex: 'child' is not a sex"),
        (STUDY + 'columns.testd = "N"', "Did you mean 'tested'?"),
        (STUDY + 'labels.sex.mael = ["1"]', "Did you mean 'male'?"),
        (STUDY + "sensitivity = 95", "Write 95% as 0.95"),
        (STUDY + "sensitivity = nan", "not between 0 and 1"),
        (STUDY + "sensitivity = true", "It should be a number"),
        (STUDY + 'sensitivity = "95%"', "Give a number"),
        (STUDY + "misclassification = [[1, 0], [0, 1]]", "high, low, negative"),
        (STUDY + "misclassification = [[1, 0, 0], [0, 1, 0], [0, 0.1, 1]]", "sum to 1"),
        (STUDY + "misclassification = [[1]]\nspecificity = 0.9", "one or the other"),
        (STUDY + "[set]\nbeta_hihg = 0.5", "[set]: 'beta_hihg' is not a parameter"),
        (STUDY + "[set]\nbeta_high = {}", "takes a number"),
        (STUDY + "[set]\nturnover = 2009-01-01", "takes a number"),
    ],
)
def test_a_bad_study_is_refused_with_its_file_and_mend(load, study, message):
    with pytest.raises(calib.InputError, match=r"mine\.toml") as caught:
        load(study)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("209", "149", "row 3, column 'low': 150 positive is more than the 149 tested"),
        ("female", "femle", "row 3, column 'sex': 'femle' is not a sex of the model. Did you mean 'female'?"),
        ("39", "-39", "row 3, column 'high'"),
        ("39", "3.9", "row 3, column 'high'"),
        ("39", "inf", "row 3, column 'high'"),
        ("39", "NaN", "row 3, column 'high': the value is missing"),
        ("tested", "seen", "there is no column 'tested'"),
        ("low", "weak", "'low'"),
        (TABLE, "sex,tested,high,low\nmale,0,0,0\n", "nobody was tested"),
        (TABLE, "sex,tested,high,low,negative\nmale,9,1,1,1\n", "make 3, not the 9 tested"),
        (TABLE, "sex,tested,high,low,sensitivity\nmale,9,1,1,95\nfemale,9,1,1,0.9\n", "95 is not between"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(load, old, new, message):
    with pytest.raises(calib.InputError, match=r"mine\.csv") as caught:
        load(table=TABLE.replace(old, new))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"study": None}, "A study is a name"),
        ({"priors": ["broad"]}, "`priors` takes a name"),
        ({"set": "mixing=as_run"}, "`set` takes a dict"),
        ({"set": {1: 2}}, "keys of `set`"),
        ({"data": {"sex": ["male"]}}, "`data` takes"),
        ({"data": pd.DataFrame()}, "at least one row"),
    ],
)
def test_arguments_of_the_wrong_kind(arguments, message):
    with pytest.raises(calib.InputError, match=message):
        calib.load_study(**{"study": "kaokoland"} | arguments)
