"""A damaged cache costs a rebuild, and a read-only one is used."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import calib
from calib._kernels import stored
from calib._run.paths import hidden, revealed
from calib._study.load import load
from calib._surrogate.emulator import store
from calib._surrogate.emulator.obtain import obtain

pytestmark = pytest.mark.slow

# Compiles or loads one function as the solvers do, and one as a simulator does. It says which were compiled.
COMPILES = """
import json
import numba
import calib
from numba.core import event
from calib._kernels.jit import entry_point
from rules import step

with event.install_recorder("numba:run_pass") as passes:
    @entry_point("f8(f8)")
    def solver(x):
        return 3 * x

    @calib.cached_njit
    def simulator(x):
        return step(x)

    values = solver(2.0), simulator(2.0)
compiled = {e.data["qualname"].partition("_")[0] for _, e in passes.buffer}
print(json.dumps([values, sorted(compiled & {"solver", "simulator"})]))
"""
RULES = "import numba\n\n@numba.njit\ndef step(x):\n    return x + 1\n"


def as_a_user(*words, cwd, **environment):
    """Root may write anywhere, unless it gives that up."""
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    command, env = [*unprivileged, sys.executable, "-B", *map(str, words)], os.environ | environment
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def make_read_only(folder):
    for path in (*folder.rglob("*"), folder):
        if not path.is_symlink():
            path.chmod(path.stat().st_mode & 0o555)


def zero_a_block(path):
    content = bytearray(path.read_bytes())
    third = len(content) // 3
    content[third : 2 * third] = bytes(third)
    path.write_bytes(content)


def truncate(path):
    path.write_bytes(path.read_bytes()[:-3])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[-2] ^= 1
    path.write_bytes(content)


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIB_CACHE", str(tmp_path / "cache"))
    (tmp_path / "script.py").write_text(COMPILES)
    (tmp_path / "rules.py").write_text(RULES)

    def run():
        done = as_a_user("script.py", cwd=tmp_path)
        return *json.loads(done.stdout), done.stderr

    assert run() == ([6, 3], ["simulator", "solver"], "")
    return run


def test_damaged_machine_code_is_compiled_again_once(compiles, tmp_path):
    for path in (tmp_path / "cache").rglob("*"):
        if path.is_file():
            zero_a_block(path)
    assert compiles() == ([6, 3], ["simulator", "solver"], "")
    assert compiles() == ([6, 3], [], "")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no read-only folders of this kind")
def test_a_read_only_cache_is_used_and_never_stale(compiles, tmp_path):
    make_read_only(tmp_path / "cache")
    assert compiles() == ([6, 3], [], "")
    (tmp_path / "rules.py").write_text(RULES.replace("+ 1", "+ 2"))
    values, compiled, warning = compiles()
    assert (values, compiled) == ([6, 4], ["simulator"]) and "CALIB_CACHE" in warning
    assert not (tmp_path / "__pycache__").exists()


def test_code_is_compiled_even_with_no_temporary_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(stored.tempfile, "tempdir", str(tmp_path / "gone"))
    assert calib.cached_njit(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize("damage", [zero_a_block, truncate, flip_a_bit])
def test_a_damaged_cache_changes_no_result(project, tmp_path, damage):
    def results():
        with pytest.MonkeyPatch.context() as patch:  # As in a new process.
            patch.setattr("calib._declare.source._models", {})
            run = calib.fit("run/run.json", progress=False)
            return run.tree.to_dict(), store.digest(obtain(simulator, False, runs=100).build)

    def entries():
        return {
            path: path.read_bytes() for path in cache.rglob("*") if path.is_file() and path.stat().st_size
        }

    cache, simulator = tmp_path / "cache", load("simulator.toml")
    calib.fit("formula.toml", chains=2, draws=50, seed=1, out="run", report=False, progress=False)
    (project / "models/formula.py").unlink()  # So that the copy in the cache is run.
    (groups, emulator), whole = results(), entries()
    kinds = {path.relative_to(cache).parts[0] for path in whole}
    assert kinds >= {"densities", "designs", "emulators", "models", "paths"}
    for path in whole:
        damage(path)
    again, rebuilt = results()
    assert rebuilt == emulator and all(again[name].equals(group) for name, group in groups.items())
    assert obtain(simulator, False).cached


def test_a_damaged_tag_does_not_lead_to_another_file(project, tmp_path):
    tagged = hidden(str(project / "models/formula.py"))
    (entry,) = (tmp_path / "cache/paths").iterdir()
    entry.write_bytes(os.fsencode(project / "models/simulator.py"))
    assert Path(revealed(tagged, project)) == project / "models/formula.py"


@pytest.mark.skipif(os.name == "nt", reason="Windows has no read-only folders of this kind")
def test_a_container_with_a_read_only_home_and_cache_fits_from_what_it_holds(project, tmp_path):
    obtain(load("simulator.toml"), False, runs=100)
    (home := tmp_path / "home").mkdir()
    for folder in (home, tmp_path / "cache"):
        make_read_only(folder)
    script = """
import calib
assert calib.emulate("simulator.toml", progress=False).cached
calib.fit("formula.toml", seed=1, out="run", report=False, progress=False)
"""
    assert as_a_user("-c", script, cwd=project, HOME=str(home)).stderr == ""
    assert calib.load_run("run").converged
