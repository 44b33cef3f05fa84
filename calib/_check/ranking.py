"""Which of several fits the data favour, in one sentence, and what a reader must know beside it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calib._check.averaging import NEGLIGIBLE
from calib._check.confounding import leaves_age_or_time_open
from calib._check.leave_one_out import LEAST_GAP, LeaveOneOut, predicts_better
from calib._check.run_labels import named
from calib._run.run import Run, verdicts_of

CLEAR = 10  # The Bayes factor at which a model is no longer a contender.
_MANY_ROWS = 100  # With fewer, the standard error of elpd is too small (Sivula and others).


def shortfall(row: Mapping[str, Any]) -> float:
    """The part of the log Bayes factor that Monte Carlo error cannot explain."""
    return float(abs(row["log_bayes_factor"]) - 2 * row["log_bayes_factor_se"])


def odds(log_ratio: float) -> str:
    size = abs(log_ratio)
    return ("over a million" if size > math.log(1e6) else f"{float(f'{math.exp(size):.2g}'):,.7g}") + " to 1"


@dataclass(frozen=True)
class Ranking:
    """`rows` are those of compare.csv. Only the `ranked`, which run from the best down, have weight."""

    noun: str
    rows: Mapping[str, dict[str, Any]]
    ranked: Sequence[str]
    fits: Mapping[str, Run]
    loo: Mapping[str, LeaveOneOut]
    confounded: Sequence[str]  # Fits between which these data cannot choose, whatever the numbers say.

    @cached_property
    def contenders(self) -> list[str]:
        """The best, and every fit that the data do not clearly put behind it."""
        close = [label for label in self.ranked if shortfall(self.rows[label]) <= math.log(CLEAR)]
        found = {*close, *self._predict_better, *self.unsettled}
        if found & set(self.confounded):
            found |= set(self.confounded)
        return [label for label in dict.fromkeys([*self.ranked, *self.fits]) if label in found]

    @cached_property
    def unsettled(self) -> list[str]:
        """Fits that failed their checks, and that a sound fit might have put at or near the top."""
        least = self.rows[self.ranked[0]]["log_evidence"] - math.log(CLEAR) if self.ranked else -math.inf
        failed = [k for k in self.fits if not (self.rows[k]["reliable"] or self.rows[k]["tuned"])]
        return [label for label in failed if not _most_evidence(self.fits[label]) < least]

    @cached_property
    def misfit(self) -> bool:
        return bool(self.ranked) and self.fits[self.ranked[0]].verdicts["fit"] == "fail"

    @property
    def headline(self) -> str:
        if not self.ranked:
            return f"No {self.noun} can be ranked, so the data favour none."
        best, *others = self.ranked
        rivals = self.contenders[1:]
        if rivals and set(rivals) <= set(self.unsettled) - set(self.confounded):
            text = f"This comparison cannot tell between {named(self.contenders)}: {named(rivals)} failed the checks."
        elif rivals:
            text = f"The data cannot tell between {named(self.contenders)}."
            if behind := [label for label in others if label not in rivals]:
                text += f" They count clearly against {named(behind)}."
        elif others:
            gap = self.rows[others[0]]["log_bayes_factor"]
            text = f"The data favour '{best}', by {odds(gap)} over the next {self.noun}, '{others[0]}'."
        else:
            text = f"Only '{best}' can be ranked, so it has no rival here."
        if len(self.contenders) == 1 and any(map(leaves_age_or_time_open, self.fits.values())):
            text += (
                " But one survey cannot tell age from time, and a force varying with either could look alike."
            )
        return text + f" But even the best, '{best}', does not fit the data." * self.misfit

    @property
    def doubts_on_averages(self) -> str:
        """In brief, for a table that may be read without the notes."""
        doubts = ["The best model does not fit the data."] * self.misfit
        if self.unsettled:
            doubts.append(f"Leaves out {named(self.unsettled)}, which failed the checks.")
        if self._confounded_have_weight:
            doubts.append(f"The priors alone share the weight between {named(self.confounded)}.")
        return " ".join(doubts)

    def contends_alike(self, label: str) -> list[str]:
        """The ranked contenders from which only the priors part this one."""
        pairs = label in self.ranked and label in self.contenders
        return [other for other in self.ranked if pairs and self._are_confounded(label, other)]

    def elpd_in_words(self, label: str) -> str:
        row = self.rows[label]
        if math.isnan(row["elpd_diff"]):
            return ""
        first = next(other for other, own in self.rows.items() if own["elpd_diff"] == 0)
        return "best" if label == first else "worse" if self._is_ahead(first, label) else "cannot tell"

    def notes(self) -> Iterator[str]:
        if not self.ranked:
            return
        if (fit := verdicts_of(self.fits[self.ranked[0]])["fit"]).status != "pass":
            yield (
                f"A ranking only says which {self.noun} is the least bad, so check '{self.ranked[0]}' before you "
                f"use it or the averages. {fit}"
            )
        for label in self.unsettled:
            yield (
                f"'{label}' failed its checks and has no weight, yet it might have been the best. The weights and "
                "averages leave it out. Fit it with more `draws`, and compare the runs."
            )
        if self.confounded:
            yield (
                f"These data cannot tell {named(self.confounded)} apart. Any gap between them, in evidence, weight "
                "or elpd, comes from their priors alone, and so does their share in the averages."
            )
        yield from self._on_leave_one_out()

    @property
    def _confounded_have_weight(self) -> bool:
        return any(self.rows[label]["weight"] >= NEGLIGIBLE for label in self.confounded)

    @cached_property
    def _predict_better(self) -> list[str]:
        return [label for label in self.ranked if self._is_ahead(label, self.ranked[0])]

    def _are_confounded(self, one: str, other: str) -> bool:
        return one != other and {one, other} <= set(self.confounded)

    def _is_ahead(self, one: str, other: str) -> bool:
        return not self._are_confounded(one, other) and predicts_better(self.loo[one], self.loo[other])

    def _on_leave_one_out(self) -> Iterator[str]:
        best = self.ranked[0]
        usable = [label for label in self.ranked if not self.loo[label].doubt]
        if len(usable) < 2:
            return
        first = max(usable, key=lambda label: self.rows[label]["elpd_loo"])
        unsplit = [k for k in usable if k not in self.contenders and not self._is_ahead(best, k)]
        why = "The marginal likelihood also counts how wide the priors are"
        if best not in usable:
            yield f"Leave-one-out gave no estimate for '{best}', so it ranks only the others."
        elif self._predict_better:
            yield (
                f"The two measures disagree: the marginal likelihood prefers '{best}', but leave-one-out finds that "
                f"{named(self._predict_better)} predicted better. {why}, and the weights follow it alone."
            )
        elif unsplit:
            yield (
                f"The two measures differ: the marginal likelihood puts '{best}' clearly ahead of {named(unsplit)}, "
                f"but leave-one-out does not. {why}, so check that yours are what you believe."
            )
        elif first != best:
            yield f"Leave-one-out puts '{first}' first and not '{best}', but the gap does not tell them apart."
        rows = len(self.loo[first].elpd)
        yield (
            f"A difference in elpd under about {LEAST_GAP}, or under 2 standard errors, does not tell "
            f"{self.noun}s apart."
            + f" With only {rows} rows, the standard errors may be too small."
            * (rows < _MANY_ROWS)
        )


def _most_evidence(run: Run) -> float:
    """The log evidence is the mean log likelihood less a divergence. The best chain's mean bounds it best."""
    by_chain = sum(
        rows.values.sum(axis=2).mean(axis=1) for rows in run.tree["log_likelihood"].data_vars.values()
    )
    return float(np.max(by_chain))
