"""What a build found, in words."""

from typing import Any

from calib._study.study import LoadedStudy
from calib._surrogate.emulator.runs import DIED_OUT, together
from calib._surrogate.emulator.validation import Check
from calib._surrogate.emulator.waves import Build

_FAULTS = {
    "pairs": "only {value:.0f} pairs of unseen runs were both usable, and {low:.0f} are needed",
    "away": "the waves did not converge: {value:.0%} of the posterior lies outside the refined region",
    "chance": "the probability of a usable run is off by {value:.2f} (at most {high:.2f})",
    "joint": "90% regions for all outputs together cover {value:.0%} of unseen runs ({low:.0%} to {top:.0%} passes)",
    "coverage": "90% intervals for {output} cover {value:.0%} of unseen runs ({low:.0%} to {top:.0%} passes)",
    "shape": "runs of {output} do not scatter as emulated, as when they fall into two groups "
    "(a gap of {value:.2f} in their distribution; at most {high:.2f})",
    "bias": "the mean of {output} is biased by {value:+.2f} SD (at most {high:.2f})",
    "error": "the mean of {output} is off by {value:.2f} SD (at most {high:.2f}), as when it jumps",
}
_MOST_NAMED = 3


def _fault(check: Check) -> str:
    return _FAULTS[check.test].format(**vars(check), top=min(check.high, 1))


def _some(items: list[str]) -> str:
    more = len(items) - _MOST_NAMED
    return "; ".join(items[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)


def problems(study: LoadedStudy, build: Build) -> list[str]:
    """Why the emulator must not be used. A held-out survey needs the means of its outputs too."""
    needed = {label for name in study.needed_by(study.surveys) for label in study.labels[name]}
    checks = [*build.validation.checks, *(c for c in build.validation.others if c.output in needed)]
    if not (faults := [_fault(check) for check in checks if not check.passed]):
        return []
    return [
        f"The emulator failed validation after {sum(map(len, build.waves)):,} training runs: {_some(faults)}. "
        f"Try `calib emulate` with `runs={4 * build.runs}`. If the simulator jumps or has two kinds of outcome, "
        "narrow the priors to one side, or return a smoother quantity."
    ]


def record(study: LoadedStudy, build: Build, extra_notes: list[str]) -> dict[str, Any]:
    every, validation = together([*build.waves, build.unseen]), build.validation
    trained, losses = sum(map(len, build.waves)), every.loss_counts()
    notes = [f"The emulator was trained on {trained:,} runs and tested on {len(build.unseen):,} others."]
    if covered := sorted(validation.coverage.values()):
        span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (covered[0], covered[-1])))
        notes[0] += f" Its 90% intervals cover {span} of those."
    died = dict(losses).get(DIED_OUT, 0)
    if died:
        notes.append(
            f"{died:,} of {len(every):,} runs {DIED_OUT}. The probability of that is part of the likelihood."
        )
    if failed := [(reason, count) for reason, count in losses if reason != DIED_OUT]:
        notes.append(
            f"{sum(count for _, count in failed):,} of {len(every):,} runs failed "
            f"({_some([f'{count:,}: {reason}' for reason, count in failed])}). A failed run is taken to be one "
            "that could not have given the data, so parameter values where runs fail get less weight."
        )
    if losses:
        notes.append(
            "Emulated quantities are means of the runs that neither failed nor died out. Near the posterior, "
            f"that was {build.unseen.usable.mean():.0%} of runs."
        )
    if withheld := [check.output for check in validation.others if not check.passed]:
        notes.append(f"Left undefined, as the emulator's mean failed validation: {_some(withheld)}.")
    emulated = {tuple(output) for output in build.emulator.outputs}
    if missing := [
        name
        for name in study.model.quantities
        if any((name, i) not in emulated for i in range(len(study.labels[name])))
    ]:
        notes.append(
            f"Not emulated in full (too long, not returned, or undefined in some runs): {_some(missing)}."
            + " The model's own equations give those that are not emulated at all."
            * ("surrogate" in study.options)
        )
    return {
        "kind": "emulator",
        "notes": notes + extra_notes,
        "runs": build.runs,
        "seed": build.seed,
        "waves": [len(wave) for wave in build.waves],
        "unseen_runs": len(build.unseen),
        "lost_runs": dict(losses),
        "coverage": validation.coverage,
        "checks": rows(build),
    }


def rows(build: Build) -> list[dict[str, Any]]:
    """Every test, by output. The bare coverage, "intervals", is for information and has no limits."""
    validation = build.validation
    bare = [Check(label, "intervals", share, 0, 1) for label, share in validation.coverage.items()]
    checks = [*bare, *validation.checks, *validation.others]
    order = list(dict.fromkeys(check.output for check in checks))
    return [vars(c) | {"passed": c.passed} for c in sorted(checks, key=lambda c: order.index(c.output))]
