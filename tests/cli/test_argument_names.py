"""Python's errors name Python's arguments, and the command line's name its flags."""

import argparse
import ast
import re
from pathlib import Path

import pytest

import calib
from calib._cli import _parser, main
from calib._cli.terminal import with_flags

ENGINE = Path(calib.__file__).parent
COMMANDS = next(a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction)).choices.values()
FLAGS = {flag for command in COMMANDS for flag in command._option_string_actions if flag.startswith("--")}


@pytest.mark.slow
def test_no_message_outside_the_command_line_names_a_flag():
    for path in ENGINE.rglob("*.py"):
        if "_cli" not in path.parts:
            nodes = ast.walk(ast.parse(path.read_text("utf-8")))
            text = " ".join(
                n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)
            )
            assert not FLAGS & set(re.findall(r"--[\w-]+", text)), path


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Add `overwrite=True`.", "Add --overwrite."),
        ('Try `sampler="smc"`.', "Try --sampler smc."),
        ('Fit with `set={"surrogate": "emulator"}`.', "Fit with --set surrogate=emulator."),
        ("`client` and `crude_only=True`", "--scheduler and --crude-only"),
        ("mine.py, line 3: `seed`: NameError", "mine.py, line 3: `seed`: NameError"),
        ("List it in `infected`.", "List it in `infected`."),
    ],
)
def test_arguments_become_flags(message, shown):
    assert with_flags(message) == shown


def test_one_fault_in_both_places(capsys):
    with pytest.raises(calib.InputError, match=r"^`chains` takes a whole number"):
        calib.fit("sir", chains=0)
    assert main(["fit", "sir", "--chains", "0"]) == 2
    assert "Error: --chains takes a whole number" in capsys.readouterr().err
