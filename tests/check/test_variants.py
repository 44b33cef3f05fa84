"""`[variants.NAME]` tables: what is fitted, and one comparison from end to end."""

import csv

import numpy as np
import pytest
from scipy import special, stats

import calib
from calib._api.entrants import entrants_of
from calib._cli import main

MODEL = """
import calib
model = calib.FunctionModel(
    dims={"group": ["a", "b"]},
    parameters={"share": calib.Parameter([0.5, 0.5], dims="group", bounds=(0, 1))},
    options={"form": calib.Option(["apart", "pooled"])},
    quantities={"prevalence": calib.Quantity(dims="group")},
    outputs=lambda p: {"prevalence": p.share if p.form == "apart" else p.share[[0, 0]]},
)
"""
STUDY = """
model = "m.py"
priors = { share = { dist = "Beta", alpha = 1, beta = 1 } }
survey = [{ file = "d.csv" }]
[variants.apart]
form = "apart"
[variants."<b>pooled"]
form = "pooled"
[variants.half]
share.b = 0.5
"""
NAMES = ["apart", "<b>pooled", "half"]
NARROW = {"share": {"dist": "Beta", "alpha": 5, "beta": 5}}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "m.py").write_text(MODEL)
    (tmp_path / "d.csv").write_text("group,tested,positive\na,40,3\nb,25,16\nTotal,65,19\n")
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path / "s.toml"


def entrants(study, priors=None, variants=None, settings=None):
    return entrants_of(study, priors, variants, None, settings)


def test_what_priors_and_variants_choose(study):
    assert entrants(study).names == NAMES
    assert entrants(study, variants=["half", "apart", "half"]).names == ["half", "apart"]
    under_one = entrants(study, [NARROW])
    assert under_one.names == NAMES
    assert {prior.arguments for one in under_one.studies for prior in one.priors.values()} == {(5, 5)}
    assert entrants(study, [NARROW, NARROW]).noun == "set"
    assert len(entrants(study, [NARROW, NARROW], ["apart", "half"]).studies) == 4


@pytest.mark.parametrize(
    ("settings", "kept", "reason"),
    [
        ({"share[b]": 0.5}, NAMES[:2], "'half' is left out, as here it is the same model as 'apart'"),
        ({"share[b]": 0.4}, NAMES[:2], "own settings: 'half'"),
        ({"form": "POOLED"}, NAMES[1:], "own settings: 'apart'"),
    ],
)
def test_a_variant_that_is_no_longer_itself_is_left_out(study, settings, kept, reason):
    for found in (entrants(study, settings=settings), entrants(calib.load_study(study, set=settings))):
        assert found.names == kept
        assert reason in found.notes[0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"variants": ["hlaf"]}, "Did you mean 'half'"),
        ({"set": {"shear": 1}}, "'shear' is not a parameter.*Did you mean 'share'"),
        ({"data": "missing.csv"}, "^missing.csv does not exist"),
        ({"variants": "half"}, "takes a list"),
        ({"variants": ["half"]}, "fewer than two variants"),
        ({"set": {"form": "pooled", "share[b]": 0.1}}, "fewer than two variants.*overrules"),
        ({"set": {"share[a]": 0.1}}, "variant 'half'.*no parameter is free"),
    ],
)
def test_bad_choices_are_refused(study, given, message):
    with pytest.raises(calib.InputError, match=message):
        calib.compare(study, **given)


def test_a_fault_in_a_variant_names_its_table(study):
    study.write_text(STUDY + "shear = 1\n")
    with pytest.raises(calib.InputError, match=r"variant 'half': 'shear' is not a parameter"):
        calib.compare(study)
    with pytest.raises(calib.InputError, match="lists no variants"):
        calib.compare("sir", variants=["a", "b"])


def test_a_setting_reaches_only_the_variants_that_have_its_parameter():
    found = entrants("catalytic", variants=["constant", "outbreak"], settings={"attack_rate": 0.4})
    assert found.studies[1].values["attack_rate"] == 0.4
    assert found.notes[0].startswith("attack_rate is not in 'constant'")
    assert len([note for note in found.notes if "SIMULATED" in note]) == 1


@pytest.mark.slow
def test_the_command_ranks_every_variant(study, capsys):
    out = study.with_name("out")
    assert main(["compare", str(study), "--seed", "1", "--out", str(out)]) == 0
    printed, told = capsys.readouterr()
    assert printed.startswith("The data cannot tell between 'half' and 'apart'. They count clearly against")
    assert "too few rows" in printed
    (note,) = calib.load_study(study).notes
    assert told.count(note) == 1

    first = stats.betabinom.logpmf(3, 40, 1, 1)
    pooled = special.betaln(20, 47) + np.log(special.comb([40, 25], [3, 16])).sum()
    exact = [first + stats.betabinom.logpmf(16, 25, 1, 1), pooled, first + stats.binom.logpmf(16, 25, 0.5)]
    table = list(csv.DictReader((out / "compare.csv").read_text("utf-8").splitlines()))
    assert [row["priors"] for row in table] == NAMES
    for row, weight in zip(table, special.softmax(exact), strict=True):
        assert float(row["weight"]) == pytest.approx(weight, abs=4 * float(row["weight_se"]))
    averaged = {
        row["label"]: row for row in csv.DictReader((out / "averaged.csv").read_text("utf-8").splitlines())
    }
    assert averaged["share[b]"]["note"] == "Fixed at 0.5 in half."
    page = (out / "report.html").read_text("utf-8")
    assert "Each model as a whole" in page
    assert "<b>pooled" not in page

    again = calib.compare(sorted(path for path in out.iterdir() if path.is_dir()))
    assert list(again.table["weight"]) == [float(row["weight"]) for row in table]
    twice = calib.compare([out / "1-apart", out / "1-apart"])
    assert any("counts twice" in note for note in twice.notes)
