"""Finished work is kept on disks without locks, under Windows' rules, and when its folder can no longer be written."""

import errno
import os
import shutil
import tempfile
import threading
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import filelock
import pytest
import small_project
from small_studies import conjugate

import calib
from calib._cli import main
from calib._run import folder as folders
from calib._run import locks
from calib._run.folder import claimed, save_files

OLD, NEW = {"a.csv": "old", "last": "old"}, {"a.csv": "new", "last": "new"}
NAMES = tuple(OLD)
QUICK = {"chains": 2, "draws": 50, "seed": 1, "progress": False}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_locks(request, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", failing(request.param))
    monkeypatch.setattr(locks, "_BEAT_SECONDS", 0.01)


@pytest.mark.filterwarnings("error")
def test_a_disk_without_locks_takes_results_and_keeps_jobs_apart(no_locks, tmp_path):
    assert contents(save_files(tmp_path / "run", OLD, NAMES, False)) == OLD
    assert save_files(tmp_path / "run", NEW, NAMES, False).name == "run-2"
    assert contents(save_files(tmp_path / "run", NEW, NAMES, True)) == NEW
    with claimed(tmp_path / "out", ()) as one, claimed(tmp_path / "out", ()) as other:
        assert (one.name, other.name) == ("out", "out-2")
    assert contents(one) == contents(other) == {}


def test_what_a_killed_job_held_on_a_disk_without_locks_is_taken_over(no_locks, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_SILENT_SECONDS", 0.05)
    (tmp_path / "job.lease").write_text("left by another machine")
    with ExitStack() as stack:
        assert locks.hold(tmp_path / "job.lock", stack)
    assert contents(tmp_path) == {}


def test_jobs_that_finish_together_on_a_disk_without_locks_each_keep_their_own(no_locks, tmp_path):
    together, places = threading.Barrier(6), {}

    def finish(job):
        together.wait()
        places[job] = save_files(tmp_path / "run", dict.fromkeys(NAMES, job), NAMES, False)

    threads = [threading.Thread(target=finish, args=[job]) for job in "uvwxyz"]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert [contents(places[job]) for job in "uvwxyz"] == [dict.fromkeys(NAMES, job) for job in "uvwxyz"]


def test_a_disk_that_cannot_sync_takes_results(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    assert contents(save_files(tmp_path, NEW, NAMES, False)) == NEW


@pytest.fixture
def open_files(monkeypatch):
    """As on Windows, these cannot be removed, moved or replaced. A lock that is held is one."""
    found = set()

    class Lock(filelock.FileLock):
        def acquire(self, *given, **named):
            held = super().acquire(*given, **named)
            found.add(Path(self.lock_file))
            return held

        def release(self, *given, **named):
            super().release(*given, **named)
            found.discard(Path(self.lock_file))

    def guard(name):
        def guarded(*paths, **named):
            if found & set(map(Path, paths)):
                raise PermissionError(errno.EACCES, "The file is in use")
            return original(*paths, **named)

        original = getattr(os, name)
        monkeypatch.setattr(os, name, guarded)

    monkeypatch.setattr(filelock, "FileLock", Lock)
    guard("unlink")
    guard("replace")
    return found


def test_a_lock_that_cannot_be_removed_while_it_is_held_is_removed_after(open_files, tmp_path):
    with claimed(tmp_path, ()):
        save_files(tmp_path, NEW, NAMES, False)
    assert contents(tmp_path) == NEW


@pytest.mark.parametrize("name", NAMES)
def test_a_table_that_is_open_in_a_spreadsheet_leaves_the_earlier_result_whole(open_files, tmp_path, name):
    save_files(tmp_path, OLD, NAMES, False)
    open_files.add(tmp_path / name)
    with pytest.raises(calib.InputError, match="in use"):
        save_files(tmp_path, NEW, NAMES, True)
    assert contents(tmp_path) == OLD


@pytest.fixture
def places(tmp_path, monkeypatch):
    for name in ("disk", "work", "home", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return tmp_path


@pytest.mark.parametrize(
    ("full", "expected"),
    [
        ([], "disk/run"),
        (["disk/run"], "disk/run-2"),
        (["disk"], "work/runs/run"),
        (["disk", "work"], "home/calib-runs/run"),
        (["disk", "work", "home"], "temporary/*/run"),
        (["."], None),
    ],
)
def test_results_go_to_the_first_place_with_room(places, monkeypatch, caplog, full, expected):
    staged = folders._staged

    def with_room(folder, files):
        if any(folder.is_relative_to(places / disk) for disk in full):
            failing(errno.ENOSPC)()
        return staged(folder, files)

    def save():
        return folders.saved_somewhere(
            places / "disk/run", lambda place: save_files(place, NEW, NAMES, False)
        )

    monkeypatch.setattr(folders, "_staged", with_room)
    if expected is None:
        with pytest.raises(calib.InputError, match=r"disk.run could not be written: No space"):
            save()
        assert list(places.glob("*/*")) == [places / "disk/run"]
        return
    place = save()
    assert [place] == list(places.glob(expected)) and contents(place) == NEW
    assert (f"saved in {place} instead" in caplog.text) == bool(full)
    assert ("move them soon" in caplog.text) == ("temporary" in expected)


def lose_the_disk_after(monkeypatch, module, name, disk):
    original = getattr(import_module(module), name)

    def then_lose(*given, **named):
        result = original(*given, **named)
        shutil.rmtree(disk, ignore_errors=True)
        disk.touch()
        return result

    monkeypatch.setattr(import_module(module), name, then_lose)


@pytest.mark.slow
def test_a_fit_whose_disk_has_gone_is_saved_and_says_where(places, monkeypatch, capsys):
    study = small_project.project(places / "project") / "formula.toml"
    lose_the_disk_after(monkeypatch, "calib._jobs.fit", "sampled", places / "disk")
    assert main(["fit", str(study), "--seed", "1", "--out", str(places / "disk/run")]) == 0
    place, shown = places / "work/runs/run", capsys.readouterr()
    assert f"saved in {place} instead" in shown.err and f"Saved in {place}" in shown.out
    assert calib.load_run(place).converged and (place / "report.html").exists()


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows removes no folder that holds a lock")
def test_a_comparison_whose_disk_has_gone_is_saved_with_all_its_fits(places, monkeypatch):
    lose_the_disk_after(monkeypatch, "calib._jobs.compare", "store", places / "disk")
    sets = [{"share": {"dist": "Beta", "alpha": 2, "beta": beta}} for beta in (2, 3)]
    found = calib.compare(conjugate(), priors=sets, out=places / "disk/sets", seed=1, progress=False)
    assert found.folder == places / "work/runs/sets" and (found.folder / "compare.csv").exists()
    assert sorted(path.parent for path in found.folder.glob("*/run.json")) == [
        run.folder for run in found.runs.values()
    ]


@pytest.mark.slow
def test_a_run_opens_where_hdf5_can_take_no_lock(tmp_path):
    """Its C library calls flock itself, so the file is locked for real."""
    fcntl = pytest.importorskip("fcntl")
    run = calib.fit(conjugate(), out=tmp_path, report=False, **QUICK)
    with (tmp_path / "posterior.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert calib.load_run(tmp_path).tree.equals(run.tree)
