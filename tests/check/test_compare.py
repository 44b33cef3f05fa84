import csv
import shutil

import numpy as np
import pytest
from scipy import stats
from small_studies import ROWS, conjugate

import calib
from calib._cli import main

pytestmark = pytest.mark.slow

MODEL = """
import calib
model = calib.FunctionModel(
    dims={"group": ["a", "b"]},
    parameters={
        "share": calib.Parameter([0.8, 0.64], dims="group", bounds=(0, 1)),
        "unused": calib.Parameter(0.5, bounds=(0, 1)),
    },
    quantities={"prevalence": calib.Quantity(dims="group")},
    outputs=lambda p: {"prevalence": p.share},
)
"""
SETS = {
    "wide": '[share]\ndist="Beta"\nalpha=1\nbeta=1\n[unused]\ndist="Beta"\nalpha=2\nbeta=2',
    "far": '[about]\ndescription="<script>"\n[share]\ndist="Beta"\nalpha=80\nbeta=20',
    "never": '[share.a]\nvalue=0\n[share.b]\ndist="Beta"\nalpha=1\nbeta=1',
}


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    (folder / "m.py").write_text(MODEL)
    (folder / "d.csv").write_text("group,tested,positive\na,40,3\nb,25,16\n")
    (folder / "s.toml").write_text('model="m.py"\n[[survey]]\nfile="d.csv"')
    for name, text in SETS.items():
        (folder / f"{name}.toml").write_text(text)
    sets = [str(folder / f"{name}.toml") for name in SETS]
    words = ["compare", str(folder / "s.toml"), "--priors", *sets]
    assert main([*words, "--seed", "1", "--out", str(folder / "out")]) == 0
    return words, folder / "out"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_table_and_the_page(command):
    table = rows(command[1] / "compare.csv")
    verdicts = [("wide", "supported"), ("far", "ruled out"), ("never", "impossible")]
    assert [(row["priors"], row["verdict"]) for row in table] == verdicts
    exact = [stats.betabinom.logpmf([3, 16], [40, 25], *ab).sum() for ab in ((1, 1), (80, 20))]
    assert [float(row["log_evidence"]) for row in table] == pytest.approx([*exact, -np.inf], abs=0.05)
    page = (command[1] / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_published_values_get_three_answers(command):
    values = rows(command[1] / "values.csv")
    assert [row["verdict"] for row in values] == ["ruled out", "supported", "cannot tell"]
    near = np.diff(stats.beta.cdf([0.615, 0.665], 17, 10))[0] / 0.05
    assert float(values[1]["support"]) == pytest.approx(near, abs=0.6)


def test_an_interrupted_comparison_reuses_only_the_same_fits(command, tmp_path):
    words, out = command
    shutil.copytree(out / "1-wide", tmp_path / "1-wide")
    assert main([*words, "--seed", "2", "--out", str(tmp_path)]) == 2
    assert main([*words, "--set", "unused=0.1", "--out", str(tmp_path)]) == 2
    assert main([*words, "--out", str(tmp_path)]) == 0
    for name in ("1-wide/run.json", "compare.csv"):
        assert (tmp_path / name).read_text() == (out / name).read_text()
    assert main([*words, "--out", str(tmp_path)]) == 2


def test_all_input_is_checked_before_any_fit(command, tmp_path):
    assert main([*command[0], "missing", "--out", str(tmp_path / "out")]) == 2
    assert not (tmp_path / "out").exists()


def test_runs_need_the_same_rows_in_any_order(command):
    wide = command[1] / "1-wide"
    turned = calib.fit(conjugate(ROWS[::-1]), seed=1, progress=False)
    found = calib.compare([wide, turned])
    assert list(found.table.index) == ["wide (study=s)", "custom (study=study)"]
    assert "share[b] is above share[a]" in found.conclusions["orderings"]
    other = calib.fit(conjugate(ROWS[:1]), seed=1, draws=50, progress=False)
    with pytest.raises(calib.InputError, match="different data"):
        calib.compare([wide, other])


def test_a_tuned_or_failed_fit_is_never_the_best(command):
    wide, far = (calib.load_run(command[1] / name) for name in ("1-wide", "2-far"))
    wide.record["priors"]["tuned"] = True
    table = calib.compare([wide, far]).table
    assert list(table["verdict"]) == ["tuned", "doubtful"]
    assert table.loc["wide", "against_best"] != "best"
    far.record["evidence"]["problem"] = "Too few draws."
    found = calib.compare([wide, far])
    assert found.problems == ["far: Too few draws."]
    assert found.table.loc["far", "verdict"] == "unreliable"


def test_a_rejected_set_is_told_what_it_holds_fixed(command):
    runs = [command[1] / name for name in ("1-wide", "2-far")]
    (note,) = [note for note in calib.compare(runs).notes if "as exact" in note]
    assert note.index("far") < note.index("unused") < note.index("wide")
    assert "share" not in note
