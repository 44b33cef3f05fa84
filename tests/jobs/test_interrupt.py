"""Real signals and a real write limit: a job that is run again ends as if nothing had happened."""

import json
import os
import shutil
import signal
from contextlib import contextmanager
from importlib import import_module

import numpy as np
import pytest
import small_project

import calib
from calib._checkpoint import Checkpoint
from calib._run.folder import claimed
from calib._run.resume import resumable, seed_of
from calib._study.load import load
from calib._surrogate.emulator import store
from calib._surrogate.emulator.obtain import obtain

resource = pytest.importorskip("resource", reason="needs POSIX signals and limits")

# The command line, but the process signals itself once so many pieces are kept.
STOPPED = """
import gc, os, signal, sys
gc.disable()  # It costs seconds during imports.
from calib import _checkpoint
from calib._cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
_checkpoint.SECONDS_UNSAVED = 0 if "fit" in sys.argv else 1e9  # Before the samplers import it.
add, kept = _checkpoint.Checkpoint.add, []
def counted(self, key, piece):
    add(self, key, piece)
    kept.append(key)
    if len(kept) == int(sys.argv[2]):
        os.kill(os.getpid(), int(sys.argv[1]))
_checkpoint.Checkpoint.add = counted
sys.exit(main(sys.argv[3:]))
"""


def stopped(by, pieces, command):
    return small_project.python("-c", STOPPED, int(by), pieces, *command.split(), cwd=".").wait()


def checkpoints(project):
    return list(project.parent.glob("cache/checkpoints/*.jsonl"))


def counting(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: (calls.append(1), original(*a, **k))[1])
    return calls


@contextmanager
def disk_full_beyond(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.slow
def test_emcee_goes_on_after_a_kill_with_the_seed_that_it_chose(project, monkeypatch):
    assert stopped(signal.SIGKILL, 30, "fit formula.toml --sampler emcee --chains 2 --draws 100") == -9
    assert not (project / "runs").exists()
    (file,) = checkpoints(project)
    file.write_bytes(file.read_bytes()[:-20])
    steps, settings = (
        counting(monkeypatch, import_module("emcee").EnsembleSampler, "run_mcmc"),
        {"sampler": "emcee", "chains": 2, "draws": 100, "progress": False},
    )
    resumed = calib.fit("formula.toml", **settings)
    left = len(steps)
    assert not checkpoints(project)
    whole = calib.fit("formula.toml", seed=resumed.record["asked"]["seed"], **settings)
    assert len(steps) - left == left + 28  # One of the 30 pieces was the seed, and one was cut short.
    assert resumed.tree["posterior"].equals(whole.tree["posterior"])
    assert resumed.record["sampler"] | {"seconds": 0} == whole.record["sampler"] | {"seconds": 0}
    assert resumed.record["evidence"] == whole.record["evidence"]


def same_fits(one, other):
    return (
        all(one.tree[group].equals(other.tree[group]) for group in one.tree.children)
        and one.record["sampler"] | {"seconds": 0} == other.record["sampler"] | {"seconds": 0}
        and one.record["evidence"] == other.record["evidence"]
    )


def killed_in_second_chain(command):
    """Once the first chain is in the checkpoint, and the second has kept some gradients."""
    script = """
import os, sys
from calib import _checkpoint, _parallel
_checkpoint.SECONDS_UNSAVED = 0
_parallel.WORKER_THREADS.set(1)
from calib._cli import main
from calib._infer.samplers.gradients import Gradients

save, begun = Gradients.save, set()
def fatal(self):
    save(self)
    if self._saved:
        begun.add(self._path)
    if len(begun) == 2:
        os.kill(os.getpid(), 9)
Gradients.save = fatal
main(sys.argv[1:])
"""
    assert small_project.python("-c", script, *command.split(), cwd=".").wait() == -9


@pytest.fixture
def gradients(monkeypatch):
    """For each NUTS chain that is run, how many gradients it began with."""
    from calib._infer.samplers import gradients

    known, original = [], gradients.Gradients.__init__
    monkeypatch.setattr(
        gradients.Gradients, "__init__", lambda self, *a: (original(self, *a), known.append(self._saved))[0]
    )
    return known


@pytest.mark.slow
def test_nuts_goes_on_after_a_kill_in_the_middle_of_a_chain(project, gradients):
    killed_in_second_chain("fit formula.toml --chains 2 --draws 40000")
    settings = {"chains": 2, "draws": 40000, "progress": False}
    resumed = calib.fit("formula.toml", **settings)
    (known,) = gradients  # The first chain was not run again.
    assert 0 < known < resumed.record["sampler"]["evaluations"] / 2
    assert not list(project.parent.glob("cache/checkpoints/*"))
    assert same_fits(resumed, calib.fit("formula.toml", seed=resumed.record["asked"]["seed"], **settings))
    assert gradients[1:] == [0, 0]


@pytest.mark.slow
def test_nuts_takes_nothing_from_another_model_data_or_setting(project, gradients, monkeypatch):
    model = project / "models/formula.py"
    model.write_text(model.read_text().replace("- SHIFT", "- SHIFT - float(os.environ.get('UNSEEN', 0))"))
    killed_in_second_chain("fit formula.toml --chains 2 --draws 40000 --seed 1")

    def fit(**changes):
        gradients.clear()
        calib.fit("formula.toml", **{"chains": 2, "draws": 40000, "seed": 1, "progress": False} | changes)
        return gradients

    assert fit(seed=2) == [0, 0]
    assert fit(data=[{"tested": 400, "positive": 121}]) == [0, 0]
    assert checkpoints(project)
    monkeypatch.setenv("UNSEEN", "1")  # No file shows this change, so the checkpoint is opened.
    assert fit() == [0, 0]
    assert not checkpoints(project)


@pytest.mark.slow
def test_smc_goes_on_after_a_kill_in_the_middle_of_a_chain(project, monkeypatch):
    assert stopped(signal.SIGKILL, 6, "fit formula.toml --sampler smc --chains 2 --draws 500") == -9
    batches, settings = (
        counting(monkeypatch, import_module("calib._infer.samplers.likelihoods"), "evaluated"),
        {"sampler": "smc", "chains": 2, "draws": 500, "progress": False},
    )
    resumed = calib.fit("formula.toml", **settings)
    left = len(batches)
    assert not checkpoints(project)
    assert same_fits(resumed, calib.fit("formula.toml", seed=resumed.record["asked"]["seed"], **settings))
    assert len(batches) - left == left + 5  # One of the six pieces was the seed.


@pytest.mark.slow
def test_a_comparison_goes_on_after_ctrl_c_with_no_seed_or_folder(project, monkeypatch):
    for mu in (0, 1):
        (project / f"{mu}.toml").write_text(f'a = {{ dist = "Normal", mu = {mu}, sigma = 1 }}')
    assert stopped(signal.SIGINT, 2, "compare formula.toml --priors 0.toml 1.toml") == 130
    assert not list(project.glob("runs/*/compare.csv"))
    fits, settings = (
        counting(monkeypatch, import_module("calib._jobs.compare"), "sampled"),
        {"priors": ["0.toml", "1.toml"], "progress": False},
    )
    resumed = calib.compare("formula.toml", **settings)
    assert len(fits) == 1
    whole = calib.compare("formula.toml", seed=resumed.runs["0"].record["asked"]["seed"], **settings)
    assert resumed.table.equals(whole.table)
    assert resumed.runs["0"].summary.equals(whole.runs["0"].summary)


@pytest.mark.slow
def test_a_killed_design_repeats_hardly_any_run(project, monkeypatch):
    log, study = project.parent / "log", load("simulator.toml")
    monkeypatch.setenv("RUN_LOG", str(log))
    whole, needed = obtain(study, False, runs=400), log.stat().st_size
    shutil.rmtree(project.parent / "cache/emulators")
    words = "-m", "calib", "emulate", "simulator.toml", "--runs", "400"
    assert (
        small_project.python(*words, cwd=".", KILL_AT=str(needed + 90)).wait() == -9
    )  # Within the first wave.
    before = log.stat().st_size
    assert store.digest(obtain(study, False, runs=400).build) == store.digest(whole.build)
    assert log.stat().st_size - before < needed - 50


@pytest.mark.slow
def test_a_full_disk_costs_neither_a_finished_posterior_nor_an_earlier_run(project, monkeypatch):
    def fit(**settings):
        return calib.fit("formula.toml", chains=2, draws=50, out="run", progress=False, **settings)

    def contents():
        return {path.name: path.read_bytes() for path in (project / "run").iterdir()}

    monkeypatch.setattr("calib._render.report.report_page", lambda run: " " * 3_000_000)
    with disk_full_beyond(2_000_000), pytest.raises(calib.InputError, match="The fit itself is saved"):
        fit(seed=1)
    assert calib.load_run("run").draws("a").shape == (2, 50)
    before = contents()
    assert set(before) == {"posterior.nc", "summary.csv", "run.json"}
    with disk_full_beyond(2000), pytest.raises(calib.InputError, match="could not be written"):
        fit(seed=2, overwrite=True)
    assert contents() == before


def edit(path, old, new):
    """With the same size and time, which Python's own bytecode cache would take for no change."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def logit_of(study):
    share = calib.simulate(study)["value"]["prevalence"]
    return np.log(share / (1 - share))


@pytest.mark.slow
def test_an_edit_to_what_a_model_imports_or_reads_is_seen(project, tmp_path):
    def key():
        with resumable("job", [load("formula.toml")], 0) as checkpoint:
            return checkpoint.path

    keys = [key(), key()]
    assert logit_of("formula.toml") == pytest.approx(0.25)
    edit(project / "models/parts/link.py", "0.0", "1.0")
    assert logit_of("formula.toml") == pytest.approx(1.25)
    keys.append(key())
    edit(project / "data/shift.txt", "25", "75")
    assert logit_of("formula.toml") == pytest.approx(1.75)
    assert len({*keys, key()}) == 3
    # Another project's module of the same name is its own.
    assert logit_of(small_project.project(tmp_path / "other") / "formula.toml") == pytest.approx(0.25)


@pytest.mark.slow
def test_run_json_holds_the_files_as_they_were_load(project):
    study = load("formula.toml")
    edit(project / "models/parts/link.py", "0.0", "1.0")
    edit(project / "data/shift.txt", "25", "75")
    run = calib.fit(study, chains=2, draws=50, out="run", report=False, progress=False)
    assert set(run.record["resolved"]["model"]["files"]) == {"parts/link.py", "../data/shift.txt"}
    assert np.array_equal(calib.fit("run/run.json", progress=False).draws("a"), run.draws("a"))

    record = json.loads((project / "run/run.json").read_text())
    del record["resolved"]["model"]["files"]["../data/shift.txt"]["text"]  # As for a large file.
    (project / "large.json").write_text(json.dumps(record))
    with pytest.raises(calib.InputError, match=r"shift\.txt is missing or has changed"):
        calib.fit("large.json")


def test_jobs_at_once_share_no_seed_or_folder(project):
    studies = [load("formula.toml")]
    with resumable("job", studies, None) as first:
        assert seed_of(first, 1) == 1
        with resumable("job", studies, None) as second:
            assert seed_of(second, 2) == 2
    with claimed(project / "out", ()) as one, claimed(project / "out", ()) as other:
        assert (one.name, other.name) == ("out", "out-2")


def test_a_damaged_piece_or_another_format_is_done_again(tmp_path, monkeypatch):
    path, cells = tmp_path / "checkpoint", np.array([[0.1, np.nan, -np.inf]])
    for key, piece in enumerate((111, cells)):
        Checkpoint(path).add(key, piece)
    with disk_full_beyond(path.stat().st_size + 20):
        Checkpoint(path).add(2, cells)
    Checkpoint(path).add(3, "after the disk had room again")
    path.write_bytes(path.read_bytes().replace(b" 111]", b" 112]"))
    assert list(Checkpoint(path).done) == [1, 3]
    np.testing.assert_array_equal(Checkpoint(path).done[1], cells, strict=True)
    monkeypatch.setattr("calib._checkpoint.FORMAT", 2)
    assert not Checkpoint(path).done


@pytest.mark.slow
def test_a_scripts_model_runs_in_spawned_workers_with_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text("""
import multiprocessing, os, calib
from calib._predict import simulator
multiprocessing.set_start_method("spawn", force=True)
with open("started", "a") as log:
    log.write(".")
model = calib.SimulatorModel(
    parameters={}, quantities={"x": calib.Quantity(), "process": calib.Quantity()},
    simulator=lambda p, rng: {"x": rng.random(), "process": os.getpid()},
)
here = calib.simulate({"model": model}, simulator=True, runs=12, seed=1)
simulator._WORTH_WORKERS, calib._parallel.cores = 0, lambda: 2
spread = calib.simulate({"model": model}, simulator=True, runs=12, seed=1)
assert spread.loc["x"].equals(here.loc["x"]) and spread.loc["process", "sd"] > 0
""")
    assert small_project.python("script.py", cwd=tmp_path).wait() == 0
    assert (tmp_path / "started").read_text() == "."
