"""How many cores are used, which instructions, and that workers end with their job."""

import os
import subprocess
import sys
import threading
from contextlib import suppress

import llvmlite.binding as llvm
import numba
import psutil
import pytest
import small_project

import calib
from calib._cli import main
from calib._kernels import native
from calib._parallel import cores, in_threads


def test_a_quota_counts_and_the_user_has_the_last_word(monkeypatch):
    monkeypatch.delenv("CALIB_CORES", raising=False)
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda *_: 1)
    assert cores() == 1
    monkeypatch.setenv("CALIB_CORES", " 3 ")
    together = threading.Barrier(3, timeout=60)
    assert len(set(in_threads(lambda _: (together.wait(), threading.get_ident())[1], range(9)))) == 3


@pytest.mark.parametrize("asked", ["0", "-1", "two", "1.5", "9" * 5000])
def test_a_wrong_number_of_cores_is_explained(asked, monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("CALIB_CORES", asked)
    assert main(["fit", "sir", "--out", str(tmp_path)]) == 2
    assert (
        capsys.readouterr().err.splitlines()[-1].startswith("Error: The environment variable CALIB_CORES is")
    )


@pytest.mark.slow
def test_a_processor_that_does_not_tell_its_features_gets_generic_code(monkeypatch):
    def unknown():
        asked.append(True)
        raise RuntimeError("failed to get host cpu features.")

    def log_density():
        density = calib.log_density("sir")
        return density([[-0.5, -1.7]] * 3000)[-1]

    asked, expected = [], log_density()
    monkeypatch.setattr(llvm, "get_host_cpu_features", unknown)
    assert log_density() == pytest.approx(expected, rel=1e-9) and asked


def test_numbas_choice_of_instructions_is_followed(monkeypatch):
    monkeypatch.setattr(numba.config, "ENABLE_AVX", False)
    assert "+avx" not in native._processor()[1]
    monkeypatch.setattr(numba.config, "CPU_NAME", "generic")
    monkeypatch.setattr(numba.config, "CPU_FEATURES", "")
    assert native._processor() == ("generic", "")


@pytest.mark.slow
def test_the_solvers_run_with_numba_turned_off(tmp_path):
    script = "import calib; print(calib.simulate('sir')['value'].iloc[-1])"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    found = subprocess.check_output([sys.executable, "-c", script], env=env, cwd=tmp_path)
    assert float(found) == calib.simulate("sir")["value"].iloc[-1]


KILLED = """
import os, time
from pathlib import Path
from calib._parallel import in_processes

def work(_):
    Path(f"{os.getpid()}.worker").touch()
    time.sleep(600)

list(in_processes(work, range(2)))
"""


@pytest.mark.slow
def test_workers_end_with_a_killed_job_whose_number_they_keep_as_their_parent(tmp_path):
    def is_running(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() != psutil.STATUS_ZOMBIE
        return False

    (tmp_path / "sitecustomize.py").write_text("import os\nos.getppid = lambda first=os.getppid(): first")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    job = small_project.python("-c", KILLED, cwd=tmp_path, CALIB_CORES="2", PYTHONPATH=path)
    small_project.wait_until(lambda: len(list(tmp_path.glob("*.worker"))) == 2)
    workers = [psutil.Process(int(file.stem)) for file in tmp_path.glob("*.worker")]
    assert all(map(is_running, workers))
    job.kill()
    try:
        small_project.wait_until(lambda: not any(map(is_running, workers)))
    finally:
        job.wait()
        for worker in filter(is_running, workers):
            worker.kill()
