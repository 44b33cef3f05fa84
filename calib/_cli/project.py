"""`calib project`"""

from argparse import ArgumentError, Namespace
from typing import Any

import calib
from calib._cli.arguments import CollectSettings, Commands, add_command, destination, flags
from calib._cli.terminal import Outcome, aligned, saved_in, tell_notes

_MOST_ROWS = 20


class _Collect(CollectSettings):
    """--scenario starts a scenario, and each --set or --scale joins the latest. Before any, its name is ""."""

    def __call__(self, parser: Any, namespace: Any, text: Any, option_string: Any = None) -> None:
        changes = namespace.changes = namespace.changes or {"": {}}
        if self.dest == "scenario":
            if text.strip() in changes:
                raise ArgumentError(self, "give each scenario a name of its own")
            changes[text.strip()] = {}
            return
        latest = next(reversed(changes.values()))
        holder = Namespace(**{self.dest: latest.get(self.dest, {})})
        super().__call__(parser, holder, text)
        latest[self.dest] = getattr(holder, self.dest)


def declare(commands: Commands) -> None:
    parser = add_command(commands, "project", run, "compare scenarios with a fit; this runs its model's code")
    parser.set_defaults(changes=None)
    parser.add_run()
    for flag, metavar, meaning in (
        ("--set", "NAME=VALUE", "give a parameter a new value, or choose an option; repeatable"),
        ("--scale", "NAME=FACTOR", "multiply each draw's value of a parameter; repeatable"),
        ("--scenario", "NAME", "start a named scenario, made of the --set and --scale that follow it"),
    ):
        parser.add_argument(flag, action=_Collect, metavar=metavar, help=meaning)
    parser.add_argument("--until", type=float, metavar="T", help="follow the change up to this time")
    parser.add_argument("--times", type=float, nargs="+", metavar="T", help="or at these times")
    parser.add_argument("--at", type=float, metavar="T", help="when a time-course model makes the change")
    parser.add_count("--draws", "default: 2,000, or 200 if simulated")
    parser.add_argument("--simulator", action="store_true", help="run the simulator, not its equations")
    parser.add_seed()
    parser.add_out()
    parser.add_figures()


def run(given: Namespace) -> Outcome:
    named = dict(given.changes or {})
    unnamed = named.pop("", {})
    if named and unnamed:  # It could be meant to stand alone, or to hold in every scenario.
        raise calib.InputError("Put each --set and --scale after the --scenario that it belongs to.")
    chosen = flags(given, "times", "until", "at", "draws", "simulator", "seed", "figures")
    found = calib.project(
        given.folder, **unnamed, scenarios=named, **chosen, **destination(given, "projection")
    )
    tell_notes(found.notes)

    from calib._render.projection import shown

    parts = [f"Medians and 89% intervals over {found.draws:,} paired draws.\n"]
    for name, change in found.scenarios.items():
        rows, rest = shown(found, name, _MOST_ROWS)
        heading = name if name == change else f"{name}: {change}"
        parts.append(f"{heading}\n{aligned(rows, '<>>>>>')}" + f"{rest}\n" * bool(rest))
    return Outcome("\n".join([*parts, saved_in(found.folder)]), problems=found.problems)
