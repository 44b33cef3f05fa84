"""`calib list`"""

from argparse import Namespace
from textwrap import fill, indent

import calib
from calib._cli.arguments import Commands, add_command
from calib._cli.terminal import Outcome, aligned


def declare(commands: Commands) -> None:
    add_command(commands, "list", run, "show the built-in studies and their prior sets")


def run(_: Namespace) -> Outcome:
    blocks = []
    for name, study in calib.catalogue().items():
        marks = dict.fromkeys(study["tuned_priors"], " (tuned to this survey: counts it twice)")
        marks[study["default_priors"]] = " (the default)"
        sets = [(f"--priors {key}", text + marks.get(key, "")) for key, text in study["priors"].items()]
        details = f"{fill(study['description'], 76)}\n{aligned(sets, '<<')}".lstrip()
        blocks.append(f"{name}: {study['title']}\n{indent(details, '    ')}")
    return Outcome("\n".join(blocks))
