"""The command line. Each command is a module with `declare(commands)`, and imports late to start quickly."""

import gc
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module

from calib._cli import terminal
from calib._cli.arguments import Parser, ShowVersion
from calib._errors import InputError
from calib._progress import only_announcements, progress_bar

COMMANDS = """catalogue init data simulate check fit optimize report compare predict project plan sbc
    emulate risk""".split()  # noqa: SIM905

DONE, BAD_INPUT, DIAGNOSTICS_FAILED = 0, 2, 3
INTERRUPTED, BROKEN_PIPE = 130, 141  # As shells report those two signals.


def program() -> int:
    """`main` as a whole process. Imports and graphs make little garbage, and looking for it costs seconds."""
    gc.set_threshold(2_000_000, 50, 100)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    terminal.allow_any_character()
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return BROKEN_PIPE
    except InputError as error:
        terminal.tell(f"Error: {error}")
    except OSError as error:
        place = error.filename or "A file or the output"
        terminal.tell(
            f"Error: {place} cannot be read or written ({error.strerror or error}). "
            "Check the path, its permissions and the free space."
        )
    return BAD_INPUT


def _run(arguments: Sequence[str] | None) -> int:
    parser = _parser()
    try:
        given = parser.parse_args(arguments)
    except SystemExit:  # Only --help and --version end this way.
        terminal.write("")
        return DONE
    if "run" not in given:
        terminal.tell(parser.format_help().rstrip())
        return BAD_INPUT
    # Whatever a model file or a library prints must stay out of the result.
    with redirect_stdout(sys.stderr), only_announcements(terminal.tell), progress_bar("Working", shown=True):
        outcome: terminal.Outcome = given.run(given)
    terminal.write(outcome.text, as_utf8=outcome.is_csv)
    for problem in outcome.problems:
        terminal.tell(f"Problem: {problem}")
    return DIAGNOSTICS_FAILED if outcome.problems else DONE


def _parser() -> Parser:
    parser = Parser(
        prog="calib",
        description="Fit transmission models to prevalence surveys. Start with: calib fit kaokoland",
        epilog="Exit status: 0 done; 2 bad input; 3 finished and saved, but the diagnostics failed.",
    )
    parser.add_argument("--version", action=ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in COMMANDS:
        import_module(f"{__name__}.{command}").declare(commands)
    return parser
