"""Catalytic fits that one survey cannot tell apart: a force that varies with age fits as one that varies with time."""

from collections.abc import Mapping

from calib._run.run import Run

_CAVEAT = "cannot tell age from time"  # The catalytic study says so when its table is in effect one survey.
_STEPS = {"from_age", "from_year"}


def leaves_age_or_time_open(run: Run) -> bool:
    return any(_CAVEAT in doubt for survey in run.record["surveys"] for doubt in survey.get("doubts", ()))


def confounded(fits: Mapping[str, Run]) -> list[str]:
    """Those with steps of age and those with steps of time, if there are both."""
    steps = {
        label: _STEPS & set(run.tree["posterior"].dims)
        for label, run in fits.items()
        if leaves_age_or_time_open(run)
    }
    return [label for label, own in steps.items() if own] if set().union(*steps.values()) == _STEPS else []
