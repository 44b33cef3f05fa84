"""A program written against commit 23d2661 keeps working: nothing that it could name has gone or moved."""

import json
from pathlib import Path

import pytest
import small_project
from released import surface

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "stored/surface.json").read_text())


@pytest.mark.parametrize("part", ["python_names", "flags", "file_keys"])
def test_every_released_name_is_still_there(part):
    assert len(RELEASED[part]) > 100
    assert set(RELEASED[part]) - getattr(surface, part)() == set()


@pytest.mark.slow
def test_every_released_attribute_column_and_file_is_still_given(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIB_CACHE", small_project.own_cache(tmp_path / "cache"))
    assert set(RELEASED["results"]) - surface.results(HERE / "project", tmp_path) == set()


def test_a_renamed_moved_or_newly_required_argument_would_be_noticed():
    released = surface._arguments("f", lambda study, out=None, *, seed=1: None)
    assert released <= surface._arguments("f", lambda study, out=None, more=0, *, seed=1: None)
    for changed in (
        lambda study, folder=None, *, seed=1: None,
        lambda study, more=0, out=None, *, seed=1: None,
        lambda study, out=None, *, seed=2: None,
        lambda study, out=None, *, seed=1, more: None,
    ):
        assert not released <= surface._arguments("f", changed)
