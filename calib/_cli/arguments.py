"""The parser, and the arguments that several commands share."""

import argparse
import ast
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import calib
from calib._cli.terminal import Outcome, tell_notes
from calib._errors import InputError
from calib._run.folder import FIGURE_FORMATS, new_folder

type Commands = argparse._SubParsersAction[Parser]

_SET = "fix a parameter or choose an option, as in 'beta[male]=0.8' or 'beta=[0.8,0.6]'; repeatable"


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its first letters.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ').rstrip('.')}. See `{self.prog} --help`.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuses leftovers here, so that the message points at the command's own help."""
        given, unknown = super().parse_known_args(args, namespace)
        if unknown:
            self.error(f"`{self.prog}` does not take {' '.join(unknown)}")
        return given, []

    def add_study(self) -> None:
        self.add_argument("study", metavar="STUDY", help="a name from `calib list`, or a study's TOML file")

    def add_data(self) -> None:
        self.add_argument("--data", type=path, metavar="FILE", help="a table in place of the first survey's")

    def add_set(self, flag: str = "--set", meaning: str = _SET) -> None:
        self.add_argument(flag, action=CollectSettings, default={}, metavar="NAME=VALUE", help=meaning)

    def add_inputs(self) -> None:
        """A study, and what can be changed in it."""
        self.add_study()
        self.add_argument("--priors", metavar="SET|FILE", help="a prior set in place of the study's own")
        self.add_data()
        self.add_set()

    def add_run(self) -> None:
        self.add_argument("folder", type=path, metavar="RUN", help="a folder that `calib fit` wrote")

    def add_count(self, flag: str, meaning: str, default: int | None = None) -> None:
        self.add_argument(flag, type=_whole_number, default=default, metavar="N", help=meaning)

    def add_seed(self, meaning: str = "the same seed gives the same result") -> None:
        self.add_count("--seed", meaning)

    def add_out(self, meaning: str = "default: a new folder under runs/") -> None:
        self.add_argument("--out", type=path, metavar="DIR", help=meaning)
        self.add_argument("--overwrite", action="store_true", help="replace a finished result in --out")

    def add_figures(self, meaning: str = "save each figure as a file") -> None:
        self.add_argument("--figures", nargs="+", default=(), choices=FIGURE_FORMATS, help=meaning)

    def add_scheduler(self, work: str) -> None:
        meaning = f"a Dask scheduler to take {work}; default: local cores"
        self.add_argument("--scheduler", dest="client", metavar="ADDRESS", help=meaning)


class ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"calib {version('prevalence-calib')}")
        parser.exit()


def add_command(
    commands: Commands, name: str, run: Callable[[argparse.Namespace], Outcome], summary: str
) -> Parser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(run=run)
    return parser


def flags(given: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(given, name) for name in names}


def destination(given: argparse.Namespace, name: str) -> dict[str, Any]:
    """`name` begins that of the new folder, if the user gave none."""
    return {"out": given.out or new_folder(name), "overwrite": given.overwrite}


def study_with_notes(given: argparse.Namespace) -> "calib.Study":
    """Loaded before the work starts, so that its notes come before the wait."""
    study = calib.load_study(given.study, **flags(given, "priors", "data", "set"))
    tell_notes(study.notes)
    return study


def path(text: str) -> Path:
    if not text.strip():  # An unset shell variable, which Path would take for the current folder.
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises on an unknown user)


def _whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number. Write it in digits") from None


class CollectSettings(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, text: Any, option_string: Any = None) -> None:
        # Under an ASCII locale, other letters arrive as undecoded bytes.
        text = text.encode(errors="surrogateescape").decode(errors="replace")
        # The Windows command prompt leaves single quotes in place.
        name, _, value = (part.strip() for part in text.strip().strip("'").rpartition("="))
        if not name or not value:
            raise argparse.ArgumentError(self, f"'{text}' is not NAME=VALUE. Write it as in beta=0.8")
        # The last setting wins, so a repeated name moves to the end.
        earlier = {key: old for key, old in getattr(namespace, self.dest).items() if key != name}
        setattr(namespace, self.dest, earlier | {name: _value(value)})


def _value(text: str) -> object:
    """A number, a list or else text. A list needs its brackets, as 0,8 may be meant for 0.8."""
    for read in (ast.literal_eval,) if text.startswith("[") else (int, float):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return read(text)
    return text.strip("'\"")
