"""A simulator's compiled code is kept, and is never stale."""

import sys
from importlib import import_module, invalidate_caches

import numba
import pytest
import small_project

import calib
from calib._kernels import stored

pytestmark = pytest.mark.slow

FILES = {
    "loop.py": """
import numpy as np
import calib
import rules
from rules import Pair, Stage, WEIGHTS, inner

@calib.cached_njit(nogil=True)
def total(pair, scale=1):
    return scale * (inner(pair.low) + rules.SHIFT + np.sum(WEIGHTS) + Stage.LATE.value + Pair(3.0, 5.0).high)
""",
    "rules.py": """
import enum
from typing import NamedTuple
import numba
import numpy as np

SHIFT, POWER, WEIGHTS = 10, 2, np.ones(2000)
WEIGHTS[1000] = 7

class Stage(enum.Enum):
    LATE = 100

class Pair(NamedTuple):
    low: float
    high: float

@numba.njit
def innermost(x):
    return x ** POWER

@numba.njit
def inner(x):
    return innermost(x) + 0.5
""",
}
EDITS = [
    ("+ 0.5", "+ 1.5"),
    ("x ** POWER", "x * POWER"),
    ("10, 2,", "10, 5,"),
    ("10, 5,", "20, 5,"),
    ("= 7", "= 8"),
    ("@numba.njit\ndef inner(", "@numba.njit('f8(f8)')\ndef inner("),
    ("'f8(f8)'", "'i8(f8)'"),
    ("= 100\n", "= 200\n"),
    ("low: float\n    high: float", "high: float\n    low: float"),
]


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """The entries that have been written."""
    written, write = [], stored.write_entry
    monkeypatch.setenv("CALIB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(stored, "write_entry", lambda *entry: (written.append(entry), write(*entry)))
    return written


def test_an_edit_to_whatever_it_uses_is_seen(compiled, tmp_path, monkeypatch):
    def loaded():
        for name in ("loop", "rules"):
            sys.modules.pop(name, None)
        invalidate_caches()
        loop = import_module("loop")
        found = loop.total(pair := loop.Pair(low=3.0, high=4.0))
        assert found == loop.total.__wrapped__(pair)
        return found

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    results = [loaded()]
    assert loaded() == results[0] and len(compiled) == 1
    for old, new in EDITS:
        (tmp_path / "rules.py").write_text((tmp_path / "rules.py").read_text().replace(old, new))
        results.append(loaded())
    assert len(compiled) == 1 + len(EDITS) and len(set(results)) == len(EDITS)  # One edit changes no value.


# Loads each version of a helper in turn. The helper is too long to be inlined.
VERSIONS = """
import importlib, pathlib, sys
for version in sys.argv[1:]:
    lines = "".join(f"    if x > {9 + k}: print('a', x, {k}); x = math.sin(x) + {k}\\n" for k in range(25))
    code = f"import math, numba\\n@numba.njit\\ndef inner(x):\\n{lines}    return {version}.0"
    pathlib.Path("rules.py").write_text(code)
    for name in ("loop", "rules"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    assert importlib.import_module("loop").total(1) == 2 * int(version)
"""


def test_versions_that_other_processes_compiled_are_not_confused(compiled, tmp_path):
    (tmp_path / "loop.py").write_text("""
import calib
from rules import inner

@calib.cached_njit
def total(n):
    found = 0.0
    for i in range(n):
        found += inner(i) + inner(found * 0)
    return found
""")
    for versions in ("1", "2", "121"):
        assert small_project.python("-B", "-c", VERSIONS, *versions, cwd=tmp_path).wait() == 0


def test_each_type_of_argument_has_its_own_code(compiled):
    @calib.cached_njit
    def doubled(x, by=2):
        return x * by

    assert [doubled(1), doubled(1.75), doubled(by=0.5, x=3), doubled(4)] == [2, 3.5, 1.5, 8]
    assert len(compiled) == 3


@numba.njit
def generations(n):
    return 1 if n < 1 else 2 * generations(n - 1)


def test_recursion_is_not_kept(compiled):
    assert calib.cached_njit(lambda n: generations(n))(5) == 32 and not compiled


def test_what_cannot_be_watched_is_not_kept(compiled):
    halved = numba.vectorize(["f8(f8)"])(lambda x: x / 2)
    assert calib.cached_njit(lambda x: halved(x))(3.0) == 1.5 and not compiled


def test_it_runs_as_python_for_a_debugger(compiled, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert calib.cached_njit(lambda x: sys.getsizeof(x))("") > 0 and not compiled
