"""The Yap model's first reading stays within reach, from the manual's flags and from a stored run's own code."""

import json
import re
import shlex
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from calib.models import yap

from calib._declare.source import BUILTIN_MODELS, ModelSource

HERE = Path(__file__).parent
EXTREME = {"migrant_share": 0.5, "turnover_days": 30, "returnee_core_share": 1}
# What the last version with that default gave for men and women: the surrogate, the simulator with seed 1, and
# its time course on day 300.
RELEASED = [
    ({}, [[0.24324208901, 0.43360869961], [0.24304777778, 0.43399722222], [0.244, 0.425]]),
    (
        EXTREME | {"women_left": "abstain"},
        [[0.31658984746, 0.42725014432], [0.31748444444, 0.43363555556], [0.298, 0.441]],
    ),
]


def results(model, settings):
    p = model.values(**settings)
    return [
        model.outputs(p)["prevalence"],
        model.simulator(p, np.random.default_rng(1))["prevalence"],
        model.course(p, p, np.array([300]), np.random.default_rng(1))["prevalence"][0],
    ]


def flags_in_the_manual():
    manual = (HERE.parents[1] / "docs/yap.md").read_text(encoding="utf-8")
    command = re.search(r"## The first reading.*?```\n(.*?)```", manual, re.DOTALL)[1]
    pairs = (word.split("=") for word in shlex.split(command) if "=" in word)
    return {name: json.loads(value) if value.startswith("[") else value for name, value in pairs}


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "released"), RELEASED)
def test_the_manuals_flags_bring_back_the_released_numbers(changes, released):
    np.testing.assert_allclose(results(yap, flags_in_the_manual() | changes), released, rtol=1e-8)
    assert not np.allclose(results(yap, changes), released, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "released"), RELEASED)
def test_a_stored_runs_code_keeps_its_numbers(changes, released):
    """A repeat or a projection runs that code, which imports today's private modules."""
    record, stored = json.loads((HERE / "stored/records/yap.json").read_text()), ModuleType("stored")
    exec(record["resolved"]["model"]["code"], vars(stored))
    np.testing.assert_allclose(results(stored, changes), released, rtol=1e-8)


def test_a_stored_model_loads_when_its_imports_are_read_from_source(tmp_path, monkeypatch):
    """After an upgrade they have no bytecode yet, and must not be taken for data files that have changed."""
    monkeypatch.setenv("CALIB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "pycache_prefix", str(tmp_path / "bytecode"))
    monkeypatch.delitem(sys.modules, "calib.models._yap_course")
    code = json.loads((HERE / "stored/records/yap.json").read_text())["resolved"]["model"]["code"]
    model = ModelSource(BUILTIN_MODELS / "yap.py", "model", code + "\n", {}).model()
    assert model.options["women_left"].choices[0] == "switch"
