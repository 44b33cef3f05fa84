"""A run says nothing of the machine that made it, and works on another."""

import shutil
from pathlib import Path

import pytest
import small_project

import calib

pytestmark = pytest.mark.slow
QUIET = {"seed": 1, "draws": 200, "progress": False}
FAILING = """
import calib

def simulator(p, rng):
    if rng.random() < 0.03:
        raise ValueError("bad luck")
    return {"prevalence": rng.binomial(5000, p.risk) / 5000}

model = calib.FunctionModel(
    parameters={"risk": calib.Parameter(0.3, bounds=(0, 1))},
    quantities={"prevalence": calib.Quantity()},
    outputs=lambda p: {"prevalence": p.risk},
    simulator=simulator,
)
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIB_CACHE", small_project.own_cache(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(Path(__file__).parents[1] / "released/project", tmp_path / "a-private-name")


def assert_names_no_folder(run, *folders):
    files = list(run.folder.iterdir())
    assert len(files) == 4
    for file in files:
        for folder in folders:
            assert str(folder).encode() not in file.read_bytes(), file.name


@pytest.mark.parametrize("study", ["formula", "joint"])
def test_a_run_holds_no_path_and_repeats_elsewhere(project, tmp_path, monkeypatch, study):
    run = calib.fit(project / f"{study}.toml", out="run", **QUIET)
    assert_names_no_folder(run, tmp_path)
    shutil.rmtree(project)
    shutil.rmtree(tmp_path / "cache/paths")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    moved = Path(shutil.move("run", elsewhere))
    monkeypatch.chdir(elsewhere)
    assert calib.fit(moved / "run.json", progress=False).tree["posterior"].equals(run.tree["posterior"])


def test_nor_does_a_built_in_study(project):
    assert_names_no_folder(calib.fit("sir", out="run", **QUIET), Path(calib.__file__).parents[1])


def test_nor_do_failed_runs_or_the_study_that_a_prior_was_tuned_to(project, tmp_path):
    (project / "failing.py").write_text(FAILING)
    priors = {
        "about": {"tuned_to": [str(project / "formula.toml")]},
        "risk": {"dist": "Beta", "alpha": 2, "beta": 2},
    }
    study = {
        "model": project / "failing.py",
        "priors": priors,
        "survey": [{"rows": [{"tested": 90, "positive": 30}]}],
    }
    run = calib.fit(study, out="run", **QUIET)
    assert "failing.py, line 6" in " ".join(run.notes)
    assert_names_no_folder(run, tmp_path)
