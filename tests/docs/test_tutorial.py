"""The tutorial's commands work, and the code that it shows is the starter project's."""

import re
import shlex
from pathlib import Path

import pytest

import calib
from calib._cli import main

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_every_command_succeeds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^\$ calib (.*)$", TUTORIAL, re.MULTILINE):
        assert main(shlex.split(command)) == 0, command
    force = calib.load_run("runs/formula").summary.loc["force"]
    assert force["mean"] == pytest.approx(0.05, abs=3 * force["sd"])  # The value that made the table.
    models = "".join(path.read_text() for path in Path("mine/models").glob("*.py"))
    for code in re.findall(r"```python\n(.*?)```", TUTORIAL, re.DOTALL):
        assert code in models


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    calib.init(tmp_path)
    (tmp_path / "models" / "flows.py").write_text("edited")
    with pytest.raises(calib.InputError, match="already exists"):
        calib.init(tmp_path)
    assert [(tmp_path / name).read_text() for name in ("README.md", "models/flows.py")] == ["mine", "edited"]
