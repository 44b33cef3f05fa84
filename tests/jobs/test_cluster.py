"""A real Dask scheduler on loopback. Its workers have their own folder and cache, and the project is deleted."""

import shutil
import socket
import sys
import threading
from importlib import import_module

import pandas as pd
import pytest
import small_project
from distributed import Client, LocalCluster
from small_studies import conjugate

import calib
from calib import _cluster, _versions
from calib._cli import main
from calib._study.load import load
from calib._surrogate.emulator import store
from calib._surrogate.emulator.obtain import obtain

pytestmark = pytest.mark.slow


def scheduler(**settings):
    settings |= {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_port": 0, "dashboard_address": None}
    return LocalCluster(
        n_workers=0, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}, **settings
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with scheduler() as running, Client(running, set_as_default=False) as client:
        workers = {}
        try:
            for name, threads in (("lasting", 2), ("doomed", 1)):
                home = tmp_path_factory.mktemp(name)
                flags = f"--no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0 --name {name}"
                environment = {
                    "CALIB_CACHE": small_project.own_cache(home / "cache"),
                    "RUN_LOG": str(home / "log"),
                }
                workers[name] = (
                    home,
                    small_project.python(
                        *("-m", "distributed.cli.dask_worker", running.scheduler_address, *flags.split()),
                        *("--nthreads", threads, "--local-directory", home),
                        cwd=home,
                        **environment | ({"KILL_AT": "10"} if name == "doomed" else {}),
                    ),
                )
            client.wait_for_workers(2, timeout=300)
            yield client, workers
        finally:
            for _, process in workers.values():
                process.kill()
                process.wait()


@pytest.fixture
def studies(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIB_CACHE", small_project.own_cache(tmp_path / "cache"))
    folder = small_project.project(tmp_path / "project")
    return {name: load(folder / f"{name}.toml") for name in ("formula", "simulator")}


def test_a_design_that_loses_a_worker_is_the_local_one(cluster, studies, tmp_path):
    client, workers = cluster
    shutil.rmtree(tmp_path / "project")
    local = obtain(studies["simulator"], False, runs=100)
    shutil.rmtree(tmp_path / "cache/emulators")
    assert not calib.emulate(studies["simulator"], runs=100, client=client, progress=False).cached
    spread = obtain(studies["simulator"], False, runs=100)
    assert spread.cached
    assert store.digest(spread.build) == store.digest(local.build)
    assert any(
        "project/models/simulator.py, line" in loss
        for loss in spread.build.waves[0].losses + spread.build.unseen.losses
    )
    assert workers["doomed"][1].wait(60) == -9
    assert (workers["lasting"][0] / "log").stat().st_size >= 100
    assert list(workers["lasting"][0].glob("cache/models/*/data/shift.txt"))


def test_calibration_is_the_local_one(cluster, studies, tmp_path, monkeypatch):
    shutil.rmtree(tmp_path / "project")
    local = calib.sbc(studies["formula"], replicates=10, progress=False)
    monkeypatch.setattr("calib._infer.replicates.Replicates", None)
    spread = calib.sbc(studies["formula"], replicates=10, client=cluster[0].scheduler.address, progress=False)
    pd.testing.assert_frame_equal(spread.replicates, local.replicates, check_exact=True)


def test_a_model_made_in_python_is_compared_as_it_is_here(cluster, monkeypatch):
    sets = [
        {"share": {"dist": "Beta", "alpha": 2, "beta": 3}},
        {"share": {"a": {"value": 0}, "b": {"dist": "Beta", "alpha": 1, "beta": 1}}},
    ]
    local = calib.compare(conjugate(), priors=sets, seed=1, progress=False)
    monkeypatch.setattr(import_module("calib._jobs.compare"), "sampled", None)
    spread = calib.compare(conjugate(), priors=sets, seed=1, client=cluster[0], progress=False)
    pd.testing.assert_frame_equal(spread.table, local.table, check_exact=True)
    assert spread.reasons == local.reasons != {}


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (lambda p, rng, lock=threading.Lock(): {}, "cannot be sent"),  # noqa: B008
        (lambda p, rng: open("only-here.txt"), "On the worker .*only-here.txt"),  # noqa: PTH123, SIM115
    ],
)
def test_a_model_that_cannot_travel_is_explained(cluster, simulator, message):
    model = calib.SimulatorModel(
        parameters={"a": calib.Parameter(0.0)},
        quantities={"prevalence": calib.Quantity()},
        simulator=simulator,
    )
    study = {
        "model": model,
        "priors": small_project.SETS[0],
        "survey": [{"rows": [{"tested": 9, "positive": 3}]}],
    }
    with pytest.raises(calib.InputError, match=message):
        calib.emulate(study, client=cluster[0], progress=False)


def test_workers_with_another_calib_are_refused(cluster, monkeypatch):
    ours = _versions.installation() | {"prevalence-calib": "99"}
    with _cluster.using(cluster[0]):  # As for a worker that joins later.
        monkeypatch.setattr(_versions, "installation", lambda: ours)
        with pytest.raises(calib.InputError, match="here it is 99"):
            list(_cluster.spread(b"", {0: 0}))
    with pytest.raises(calib.InputError, match="here it is 99"):
        calib.sbc(conjugate(), client=cluster[0])


def test_a_cluster_that_cannot_be_used_is_explained(monkeypatch, capsys, tmp_path):
    def refusal(command, address):
        assert main([command, "yap", "--scheduler", address, "--out", str(tmp_path / "out")]) == 2
        assert not (tmp_path / "out").exists()
        return capsys.readouterr().err

    monkeypatch.setattr(_cluster, "_FIRST_WORKER_SECONDS", 0)
    with scheduler() as empty:
        assert "has had no workers" in refusal("sbc", empty.scheduler_address)
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert "no Dask scheduler answers" in refusal("emulate", address)
        assert "takes a host and port" in refusal("fit", "")
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "[cluster]" in refusal("compare", address)


def test_an_adaptive_cluster_with_no_workers_yet_is_waited_for(studies, tmp_path, monkeypatch):
    """Its worker is in a queue for longer than a cluster that has asked for none is given."""
    local = obtain(studies["simulator"], False, runs=100)
    shutil.rmtree(tmp_path / "cache/emulators")
    monkeypatch.setattr(_cluster, "_NEXT_WORKER_SECONDS", 2)
    queued = {
        "threads_per_worker": 1,
        "preload": ["import time; time.sleep(3)"],
        "local_directory": str(tmp_path),
    }
    with scheduler(**queued) as adaptive, Client(adaptive, set_as_default=False) as client:
        adaptive.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        assert not client.nthreads()
        assert not calib.emulate(studies["simulator"], runs=100, client=client, progress=False).cached
    assert store.digest(obtain(studies["simulator"], False).build) == store.digest(local.build)
