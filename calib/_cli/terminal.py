"""Everything that the commands print passes through here."""

import io
import os
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# Control characters other than the line feed and tab, and the marks that reverse the direction of text.
_UNSAFE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# The engine names arguments as Python does, in backticks. A quoted line of the user's code follows its number.
_FLAGS = """at by chains client crude_only data draws figures group larger maximum_likelihood numeric out outcome over
    overwrite priors profile reference replicates runs sampler scale seed set simulator simulator_minutes starts
    tested times truth until variants where weight cluster stratum""".split()  # noqa: SIM905
_ARGUMENT = re.compile(rf'(?<!\d: )`({"|".join(_FLAGS)})(?:=True|="?(\w+)"?|=\{{"(.*?)": "(.*?)"\}})?`')


class Outcome(NamedTuple):
    """What a command prints on stdout, and the diagnostics that failed."""

    text: str
    is_csv: bool = False
    problems: Sequence[str] = ()


def allow_any_character() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _safe(text: str) -> str:
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def with_flags(message: str) -> str:
    def flag(match: re.Match[str]) -> str:
        name, value, key, entry = match.groups()
        value = value if key is None else shlex.quote(f"{key}={entry}")
        return (
            "--" + ("scheduler" if name == "client" else name.replace("_", "-")) + f" {value}" * bool(value)
        )

    return _ARGUMENT.sub(flag, message)


def write(text: str, as_utf8: bool = False) -> None:
    """To stdout. CSV is UTF-8 whatever the locale, so that it can be read back."""
    if as_utf8 and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        print(_safe(text), end="", flush=True)
    except OSError:
        # Python flushes again as it exits, and would print a second error.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def tell(message: str) -> None:
    """To stderr. A message that cannot be shown must not cost the result."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(_safe(with_flags(message)), file=sys.stderr, flush=True)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        tell(f"Note: {note}")


def saved_in(folder: Path | None, with_report: bool = True) -> str:
    return f"Saved in {folder}\n" + f"Report: {Path(folder or '', 'report.html')}\n" * with_report


def aligned(rows: Sequence[Sequence[str]], sides: str) -> str:
    """Rows as columns of text. `sides` has a < or > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True))
        for row in rows
    )
    return "".join(f"{line.rstrip()}\n" for line in lines)
