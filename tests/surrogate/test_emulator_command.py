"""`calib emulate`, its page and its cache."""

import csv

import numpy as np
import pytest
import small_simulators as small

import calib
from calib._cli import main
from calib._study.load import load
from calib._surrogate.emulator import store
from calib._surrogate.emulator.obtain import obtain

MODEL = """
import os
import numpy as np
import calib

def simulator(p, rng):
    with open(os.environ["RUN_LOG"], "a") as log:
        if log.tell() == int(os.environ.get("STOP_AT", -1)):
            raise KeyboardInterrupt
        log.write(".")
    logit = p.a + p.b + float(os.environ.get("SHIFT", 0)) + p.split * rng.choice([-1, 1]) + 0.1 * rng.normal()
    if rng.random() < 0.02:
        raise ValueError("<script>")
    return {"prevalence": 1 / (1 + np.exp(-logit))}

model = calib.SimulatorModel(
    parameters={name: calib.Parameter(0.0) for name in ("a", "b", "split")},
    quantities={"prevalence": calib.Quantity()},
    simulator=simulator,
)
"""
STUDY = """
model = "toy.py"
priors.a = { dist = "Normal", mu = 0, sigma = 1 }
[[survey]]
rows = [{ tested = 400, positive = 120 }]
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CALIB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("RUN_LOG", str(tmp_path / "log"))
    (tmp_path / "toy.py").write_text(MODEL)
    (tmp_path / "toy.toml").write_text(STUDY)
    return tmp_path / "toy.toml"


def runs_made(study):
    return (study.parent / "log").stat().st_size


def built(study, **changes):
    return obtain(load(study, **changes), False, runs=100)


@pytest.mark.slow
def test_the_command_shows_its_tests_and_fit_finds_its_emulator(study, capsys):
    assert main(["emulate", str(study), "--runs", "300", "--seed", "4", "--out", "shown"]) == 0
    printed = capsys.readouterr()
    assert "runs inside the 90% interval" in printed.out
    assert "The emulator passed" in printed.out
    assert "runs failed" in printed.err
    page = (study.parent / "shown/report.html").read_text()
    assert page.count("<img") == 2
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    with (study.parent / "shown/validation.csv").open() as file:
        assert {"coverage", "bias", "error", "chance"} <= {row["test"] for row in csv.DictReader(file)}

    before = runs_made(study)
    run = calib.fit(study, seed=1, progress=False)
    assert runs_made(study) - before - run.record["surrogate"]["correction"]["runs"] < 300
    a = np.linspace(-2, 1, 601)
    mean, sd = small.moments(a, np.exp(-(a**2) / 2) * small.smooth_likelihood(a, 400, 120))
    assert abs(run.summary.loc["a", "mean"] - mean) < 0.25 * sd
    assert not run.problems


@pytest.mark.slow
def test_a_failed_validation_is_saved_and_exits_3(study, capsys):
    assert main(["emulate", str(study), "--runs", "100", "--set", "split=0.8"]) == 3
    printed = capsys.readouterr()
    assert "FAILED" in printed.out
    assert "failed validation" in printed.err
    assert "Failed validation" in next(study.parent.glob("runs/*/report.html")).read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["kaokoland"], "has no simulator"),
        (["toy.toml", "--runs", "3"], "--runs takes a whole number from 50"),
        (["toy.toml", "--seed", "-1"], "--seed takes"),
        (["toy.toml", "--set", "a=1"], "no parameter is free"),
        (["toy.toml", "--out", "toy.py"], "is a file"),
    ],
)
def test_bad_input_is_refused_before_any_run(study, capsys, arguments, message):
    assert main(["emulate", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not (study.parent / "log").exists()


@pytest.mark.slow
def test_any_change_gets_its_own_emulator(study, monkeypatch):
    assert not built(study).cached
    assert built(study).cached
    assert not built(study, set={"b": 1e-9}).cached
    assert not built(study, data=[{"tested": 400, "positive": 121}]).cached
    assert not built(study, priors={"a": {"dist": "Normal", "mu": 0, "sigma": 1, "upper": 30}}).cached
    with monkeypatch.context() as patch:  # A change that no source file shows.
        patch.setenv("SHIFT", "0.1")
        assert not built(study).cached
    assert built(study).cached
    study.with_suffix(".py").write_text(
        MODEL.replace("p.a + p.b", "min(p.a, 3) + p.b")
    )  # No probe meets this.
    assert not built(study).cached


@pytest.mark.slow
def test_a_damaged_or_interrupted_build_ends_the_same(study, monkeypatch):
    first, whole = store.digest(built(study).build), runs_made(study)
    assert store.digest(built(study).build) == first
    (file,) = study.parent.glob("cache/emulators/*/*")
    file.write_bytes(file.read_bytes().replace(b"0.1", b"0.2"))

    monkeypatch.setenv("STOP_AT", str(runs_made(study) + 300))
    with pytest.raises(KeyboardInterrupt):
        built(study)
    monkeypatch.delenv("STOP_AT")
    before, again = runs_made(study), built(study)
    assert not again.cached
    assert store.digest(again.build) == first
    assert runs_made(study) - before <= whole - 250


def test_a_file_of_another_format_is_a_miss(tmp_path, monkeypatch):
    store.save(tmp_path / "file", {"x": np.array([[1.5, np.nan]])})
    np.testing.assert_array_equal(store.load(tmp_path / "file")["x"], [[1.5, np.nan]])
    monkeypatch.setattr(store, "FORMAT", store.FORMAT + 1)
    assert store.load(tmp_path / "file") is None


@pytest.mark.slow
def test_a_simulator_that_ignores_its_seed_is_never_cached():
    own = np.random.default_rng(0)
    study = small.one_share(lambda p, rng: small.smooth(p, own))
    found = calib.emulate(study, runs=100, progress=False)
    assert "cannot be cached" in found.notes[-1]
