"""The parser, and the arguments that several commands share."""

import argparse
import ast
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from calib._cli.terminal import Outcome
from calib._errors import InputError

type Commands = argparse._SubParsersAction[Parser]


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


class ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"calib {version('prevalence-calib')}")
        parser.exit()


def add_command(
    commands: Commands, name: str, run: Callable[[argparse.Namespace], Outcome], summary: str
) -> Parser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(run=run)
    return parser


def add_study(parser: Parser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a name from `calib list`, or a study's TOML file")


def add_data(parser: Parser) -> None:
    parser.add_argument("--data", type=path, metavar="FILE", help="a table in place of the first survey's")


def add_scheduler(parser: Parser, work: str) -> None:
    parser.add_argument(
        "--scheduler",
        dest="client",
        metavar="ADDRESS",
        help=f"a Dask scheduler to take {work}; default: local cores",
    )


def add_set(parser: Parser, flag: str = "--set", meaning: str = "") -> None:
    parser.add_argument(
        flag,
        action=_CollectSettings,
        default={},
        metavar="NAME=VALUE",
        help=meaning
        or "fix a parameter or choose an option, as in 'beta[male]=0.8' or 'beta=[0.8,0.6]'; repeatable",
    )


def path(text: str) -> Path:
    if not text.strip():  # An unset shell variable, which Path would take for the current folder.
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises on an unknown user)


def whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number. Write it in digits") from None


class _CollectSettings(argparse.Action):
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


def _value(text: str) -> Any:
    """A number, a list or else text. A list needs its brackets, as 0,8 may be meant for 0.8."""
    for read in (ast.literal_eval,) if text.startswith("[") else (int, float):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return read(text)
    return text.strip("'\"")
