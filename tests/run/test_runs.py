"""Run folders: what they hold, and that nothing in them is lost."""

import json
import os
import shutil

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calib
from calib._run.run import store

pytestmark = pytest.mark.slow

MODEL = """
import calib
model = calib.FunctionModel(
    dims={"sex": ["male", "female"]},
    parameters={"share": calib.Parameter([0.3, 0.6], dims="sex", bounds=(0, 1))},
    quantities={"prevalence": calib.Quantity(dims="sex"), "constant": calib.Quantity()},
    outputs=lambda p: {"prevalence": p.share, "constant": 2.0},
)
"""
STUDY = """
model = "model.py"
priors.share = { dist = "Normal", mu = 0.4, sigma = 0.3, lower = 0, upper = 1 }
[[survey]]
file = "table.csv"
columns.tested = "people"
sensitivity = 0.9
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    project = tmp_path_factory.mktemp("project")
    (project / "model.py").write_text(MODEL)
    (project / "study.toml").write_text(STUDY)
    (project / "table.csv").write_text("Sex;people;positive\nM;40;3\nF;25;16\n")
    out = tmp_path_factory.mktemp("runs") / "first"
    run = calib.fit(project / "study.toml", set={"share[male]": 0.1}, out=out, report=False, progress=False)
    shutil.rmtree(project)
    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_folder_opens_with_plain_arviz_and_pandas(saved):
    assert set(contents(saved.folder)) == {"posterior.nc", "summary.csv", "run.json"}
    tree = arviz.from_netcdf(saved.folder / "posterior.nc")
    table = pd.read_csv(saved.folder / "summary.csv", index_col=0)
    assert list(table.index) == ["share[female]", "prevalence[male]", "prevalence[female]", "constant"]
    theirs = arviz.summary(tree, var_names="share", coords={"sex": ["female"]}, round_to="none")
    for column in ("mean", "sd", "r_hat", "ess_bulk"):
        assert table.loc["share[female]", column] == pytest.approx(theirs.loc["share[female]", column])


def test_a_saved_run_opens_whole(saved):
    opened = calib.load_run(saved.folder)
    assert opened.tree.equals(saved.tree)
    assert opened.record == saved.record
    pd.testing.assert_frame_equal(opened.summary, saved.summary)


def test_run_json_alone_repeats_the_run(saved):
    again = calib.fit(saved.folder / "run.json", progress=False)
    assert np.array_equal(again.draws("share[female]"), saved.draws("share[female]"))
    assert again.record["parameters"] == saved.record["parameters"]


def test_a_finished_run_is_kept_unless_asked(saved, tmp_path):
    run = calib.load_run(saved.folder)
    run.save(tmp_path)
    (tmp_path / "report.html").write_text("of the earlier run")
    with pytest.raises(calib.InputError, match="`overwrite=True`"):
        calib.fit("kaokoland", out=tmp_path)
    run.save(tmp_path, overwrite=True)
    assert not (tmp_path / "report.html").exists()


def test_a_full_disk_leaves_the_earlier_run_whole(saved, tmp_path, monkeypatch):
    run = calib.load_run(saved.folder)
    run.save(tmp_path)
    before, writes = contents(tmp_path), iter([None, None])

    def fsync(descriptor):
        if next(writes, "full"):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    run.record["id"] = "another"
    with pytest.raises(calib.InputError, match="No space left"):
        run.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_folder_taken_during_the_fit_costs_neither_run(saved, tmp_path):
    run = calib.load_run(saved.folder)
    run.save(tmp_path / "run")
    assert store(run, tmp_path / "run", overwrite=False) == tmp_path / "run-2"
    assert calib.load_run(tmp_path / "run").record == calib.load_run(tmp_path / "run-2").record


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("posterior.nc", lambda data: data[:5000], "damaged"),
        ("run.json", lambda data: data[:200], "damaged"),
        ("run.json", lambda data: b"[]", "not the record"),
        ("run.json", lambda data: json.dumps(json.loads(data) | {"format": 99}).encode(), "Upgrade calib"),
        (
            "run.json",
            lambda data: json.dumps(json.loads(data) | {"id": "x"}).encode(),
            "not from the same fit",
        ),
    ],
)
def test_a_damaged_folder_is_explained(saved, tmp_path, name, change, message):
    shutil.copytree(saved.folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes(change((tmp_path / name).read_bytes()))
    with pytest.raises(calib.InputError, match=message):
        calib.load_run(tmp_path)


@pytest.mark.parametrize("extended", [False, True])
def test_the_stored_tree_is_the_one_in_memory(saved, tmp_path, extended):
    run = calib.Run(saved.tree.copy(), saved.record)
    if extended:
        run.tree["posterior"]["mine"] = xr.DataArray([1.0, 2.0], dims="unlabelled", attrs={"unit": "days"})
    stored = arviz.from_netcdf(run.save(tmp_path / "again") / "posterior.nc").load()
    assert stored.identical(run.tree)
    assert stored["sample_stats"]["diverging"].dtype == bool
