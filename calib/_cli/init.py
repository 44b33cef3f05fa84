"""`calib init`"""

import shlex
from argparse import Namespace

import calib
from calib._cli.arguments import Commands, add_command, path
from calib._cli.terminal import Outcome


def declare(commands: Commands) -> None:
    parser = add_command(commands, "init", run, "start a project of your own, with working examples to edit")
    parser.add_argument("folder", type=path, metavar="DIR", help="where to write it")


def run(given: Namespace) -> Outcome:
    written = "".join(f"{file}\n" for file in calib.init(given.folder))
    return Outcome(
        f"{written}\nNext: calib fit {shlex.quote(str(given.folder / 'reports' / 'flows.toml'))}\n"
    )
