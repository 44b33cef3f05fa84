"""Solves a baseline and its scenarios at the same draws, and sets them side by side."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib._check.paired import contrast
from calib._declare.elements import labels
from calib._declare.model import CompartmentModel
from calib._errors import InputError
from calib._infer.tree import predict
from calib._predict import course
from calib._predict.course import Solved
from calib._predict.scenario import Arm
from calib._predict.simulator import run_simulator
from calib._progress import progress_bar

MOST_FAILED = 0.05
_TRIED = 20  # Draws at which a surrogate's own limits are tried.


@dataclass
class Comparison:
    baseline: Arm
    simulator: bool
    at: float | None
    times: Sequence[float]
    seed: int
    progress: bool
    table: list[dict[str, Any]] = field(default_factory=list)
    courses: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    pairs: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)

    @property
    def _integrates(self) -> bool:
        model = self.baseline.study.model
        return isinstance(model, CompartmentModel) and not (self.simulator and model.course)

    def run(self, arms: Mapping[str, Arm]) -> None:
        self._explain()
        study = self.baseline.study
        # These would show a change that held from the start, so the course takes their place.
        left_out = course.timed_quantities(study) if self.at is not None else []
        if self.times:
            before = self._course("baseline", self.baseline)
            for name, arm in arms.items():
                rows = self._rows(name, before, self._course(name, arm), self.times)
                self.courses += rows
                self.table += [
                    {k: v for k, v in row.items() if k != "time"}
                    | {"quantity": f"{row['quantity']} at {row['time']:g}"}
                    for row in rows
                    if row["time"] == self.times[-1] and row["quantity"].partition("[")[0] in left_out
                ]
        before = self._settled("baseline", self.baseline)
        for name, arm in arms.items():
            after = self._settled(name, arm)
            rows = self._rows(name, before, after, ())
            for label, _, _, old, new in self._columns(before[0], after[0], ()):
                if label.partition("[")[0] not in left_out:
                    self.pairs[name, label] = np.array([old, new])
            self.table += [row for row in rows if row["quantity"].partition("[")[0] not in left_out]

    def _explain(self) -> None:
        if self.simulator:
            self.notes.append(
                "The table comes from the simulator itself: one run a draw on each side, with the same random "
                "numbers. Its intervals and chances include the luck of a single run."
            )
        elif self.baseline.study.model.simulator is not None:
            self.notes.append(
                "The table comes from the model's equations, with no correction towards the simulator and none "
                "of its chance. The fit checked them at the baseline only. --simulator runs the simulator."
            )
        if self.times and not self._integrates:
            self.notes.append(
                "The time courses are stochastic runs, so they include the luck of a single run."
            )
        elif self.times and self.simulator:
            self.notes.append("The time courses come from the model's equations, not from the simulator.")

    def _settled(self, name: str, arm: Arm) -> Solved:
        if self.simulator:
            with progress_bar(f"Simulating {name}", self.progress) as update:
                runs = run_simulator(arm.study, arm.thetas, np.random.default_rng(self.seed), update)
            return self._counted(name, (runs.quantities, runs.failures))
        try:
            found = predict(arm.forward, arm.thetas)
        except InputError as error:
            mend = " `calib project` takes --simulator too." * (arm.study.model.simulator is not None)
            raise InputError(f"{name}: {error}{mend}") from None
        if arm.study.model.simulator is not None:
            self._try_limits(name, arm)
        return self._counted(name, (found.quantities, course.reasons(found.statuses)))

    def _try_limits(self, name: str, arm: Arm) -> None:
        """Equations may refuse plain numbers at which they no longer follow their simulator."""
        rows, refusals = arm.thetas[:: -(-len(arm.thetas) // _TRIED)].tolist(), []
        for row in rows:
            try:
                arm.forward._at_numbers(row, None)
            except InputError as error:
                refusals.append(str(error))
        if refusals:
            (self.problems if len(refusals) > MOST_FAILED * len(rows) else self.notes).append(
                f"{name}: the equations are past their limits at {len(refusals)} of {len(rows)} draws tried, "
                f"so project with --simulator. They say: {refusals[0]}"
            )

    def _course(self, name: str, arm: Arm) -> Solved:
        if self._integrates:
            found = course.integrated(self.baseline, arm, self.at, self.times)
        else:
            with progress_bar(f"Following {name}", self.progress) as update:
                found = course.simulated(self.baseline, arm, self.times, self.seed, update)
        return self._counted(f"{name}, over time", found)

    def _counted(self, name: str, found: Solved) -> Solved:
        failures, count = Counter(filter(None, found[1])), len(found[1])
        if failures:
            text = (
                f"{name}: {failures.total():,} of {count:,} draws gave no result, most often because "
                f"{failures.most_common(1)[0][0]}."
            )
            if failures.total() == count:
                raise InputError(f"{text} Check the values that were changed.")
            serious = failures.total() > MOST_FAILED * count
            (self.problems if serious else self.notes).append(f"{text} Their pairs are left out.")
        return found

    def _rows(self, scenario: str, before: Solved, after: Solved, times: Sequence[float]) -> list[Any]:
        rows = [
            {"scenario": scenario, "quantity": label, **when, **contrast(old, new), "unit": unit}
            for label, when, unit, old, new in self._columns(before[0], after[0], times)
        ]
        failed = sum(bool(old or new) for old, new in zip(before[1], after[1], strict=True))
        if gaps := {row["quantity"].partition("[")[0]: 0 for row in rows if row["failed"] > failed}:
            self.notes.append(
                f"{scenario}{', over time' * bool(times)}: some draws give no value of {', '.join(gaps)}. "
                "The column `failed` counts them."
            )
        return rows

    def _columns(self, before: Any, after: Any, times: Sequence[float]) -> Iterator[Any]:
        study = self.baseline.study
        clock = getattr(study.model, "time", None) if times and self._integrates else None
        for name in (name for name in before if name in after):
            names = labels(name, [dim for dim in study._dims(name) if dim != clock], study._coords)
            old, new = (side[name].reshape(-1, len(times) or 1, len(names)) for side in (before, after))
            for i, label in enumerate(names):
                for k, when in enumerate([{"time": time} for time in times] or [{}]):
                    yield label, when, study.model.quantities[name].unit, old[:, k, i], new[:, k, i]
