"""Counts from what papers print: a percentage with its total, or with an interval and no total."""

import re
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError
from calib._read.table import Table
from calib._study.counts import refuse
from calib._study.forms import share_name
from calib._study.guesses import check_intervals, check_percentages, refuse_rates

type Converted = tuple[dict[str, np.ndarray], list[str]]

_SET_PERCENT = "Add % signs, or set percent = true or percent = false under [[survey]]."
_MOST_TESTED = 1e9


def from_percentages(table: Table, kept: np.ndarray, spec: SurveySpec, labels: Sequence[str]) -> Converted:
    names, tested = [share_name(label) for label in labels], table.values["tested"][kept]
    shares, notes = _as_shares(table, kept, names, spec, tested)
    checks = (check_intervals, check_percentages) if "value" in shares else ()
    doubts = [note for check in checks for note in check(table, kept, shares["value"], spec)]
    notes.append("Each count is the percentage times the number tested, to the nearest whole number.")
    counts = {}
    for label, name in zip(labels, names, strict=True):
        counts[label] = np.floor(shares[name] * tested + 0.5 + 1e-9)
        least, most = _possible_counts(shares[name], tested)
        for doubtful in filter(np.any, (most > least, most < least)):
            i, rows = int(doubtful.argmax()), f"{doubtful.sum()} row{'s' * int(doubtful.sum() > 1)}"
            case, exact = f"{shares[name][i] * 100:.10g}% of {tested[i]:g}", shares[name][i] * tested[i]
            said = f"The rounding allows other counts in {rows}: {case} could be {least[i]:g} to {most[i]:g}"
            if most[i] < least[i]:
                said = f"No whole count fits in {rows}, as if weighted or mistyped: {case} is {exact:.4g}"
            said += f", and was read as {counts[label][i]:g} ({table.place(kept[i], name)})."
            notes.append(Doubt(said) if most[i] < least[i] else said)
    return {"tested": tested, **counts}, notes + doubts


def _possible_counts(shares: np.ndarray, tested: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that round to each share, at the column's number of digits."""
    digits = next((d for d in range(2, 9) if np.allclose(shares, shares.round(d), rtol=0, atol=1e-13)), 9)
    half = 0.5 * 10.0**-digits + 1e-13
    least, most = np.ceil((shares - half) * tested), (shares + half) * tested // 1
    return np.maximum(least, 0) + 0.0, np.minimum(most, tested)


def _as_shares(
    table: Table, kept: np.ndarray, names: Sequence[str], spec: SurveySpec, tested: np.ndarray | None = None
) -> Converted:
    """A number with a % sign is plain. The others of these columns are all percentages or all shares."""
    numbers = np.array([table.values[name][kept] for name in names])
    bare = np.array([table.cells[name].each(lambda text: "%" not in text)[kept] for name in names])
    bare &= numbers != 0
    readings = {True: np.where(bare, numbers / 100, numbers), False: numbers}
    headers = " ".join(table.headers[name] for name in names).casefold().replace("95%", "")
    percent, notes = spec.percent, []
    if percent is None and bare.any():
        column, row = np.argwhere(bare)[0]
        refuse_rates(table, kept, names[column])
        number, place = numbers[column, row], table.place(kept[row], names[column])
        named = True if re.search("%|percent|pct", headers) else None
        named = False if named is None and re.search("share|proportion|fraction", headers) else named
        fitting = [
            reading
            for reading, shares in readings.items()
            if tested is not None and all(np.less_equal(*_possible_counts(s, tested)).all() for s in shares)
        ]
        if numbers[bare].max() > 1:
            percent, why = named is not False, "some numbers are over 1"
        elif named is not None and (named or bare.all()) and fitting != [not named]:
            percent, why = named, "the header says so"
        elif named is not True and (named is False or fitting == [False]) and (bare | (numbers == 0)).all():
            percent, why = False, "only shares give whole counts" if named is None else "the header says so"
        else:
            raise InputError(
                f"{place}: {number:g} could be {number:g}% or {number * 100:.10g}%. {_SET_PERCENT}"
            )
        if named is None or (percent and numbers[bare].max() <= 1):
            notes.append(
                f"Read {number:g} as {readings[percent][column, row] * 100:.10g}% ({place}), as {why}."
            )
        if percent and numbers[bare].max() <= 1:
            lost = " A cell's % sign is lost in this kind of workbook." * table.hides_percent_format
            notes[-1] = Doubt(f"{notes[-1]}{lost} If these are shares, set percent = false under [[survey]].")
    shares = dict(zip(names, readings[bool(percent)], strict=True))
    for name, share in shares.items():
        outside = "this reads as {percent}%, which is not from 0 to 100%. Correct it. " + _SET_PERCENT
        refuse(table, kept, (share < 0) | (share > 1), name, outside, percent=share * 100)
    return shares, notes


def from_intervals(table: Table, kept: np.ndarray, spec: SurveySpec) -> Converted:
    if spec.clustering:
        raise InputError(
            f"{table.path.name}: an interval already allows for the survey's design. Remove {spec.clustering} "
            "under [[survey]], and use the binomial likelihood."
        )
    level = re.search(r"(?<![0-9.])[5-9][0-9](?:\.[0-9])?(?![0-9])", table.headers["lower"])
    if level and abs(float(level[0]) - 100 * spec.mass) > 1e-6:
        raise InputError(
            f"{table.path.name}: its header says {level[0]}%, but mass = {spec.mass:g}. Correct the header, or set "
            f"mass = {float(level[0]) / 100:g} under [[survey]]."
        )
    shares, notes = _as_shares(table, kept, ("value", "lower", "upper"), spec)
    value, lower, upper = shares.values()
    refuse(table, kept, lower > value, "lower", "the lower end is above the value. Correct one of them.")
    refuse(table, kept, upper < value, "upper", "the upper end is below the value. Correct one of them.")
    z = NormalDist().inv_cdf(0.5 + spec.mass / 2)
    tested, positive = effective_counts(value, lower, upper, z)
    no_size = "this interval does not show the size of the sample. Give more digits, or the number tested."
    refuse(table, kept, ~((tested >= 1) & (tested <= _MOST_TESTED)), "upper", no_size)
    notes.append(
        f"There is no number tested. The counts are those of a random sample with a {spec.mass * 100:g}% interval "
        "as wide as the one given, not real people. For another level, set mass under [[survey]]."
    )
    ends = wilson_interval(positive / tested, tested, z)
    if (far := np.abs(ends - [lower, upper]).max(axis=0) > (upper - lower) / 4).any():
        i = int(far.argmax())
        notes.append(
            f"A sample cannot match the interval closely in {far.sum()} of the rows: {positive[i]:g} of "
            f"{tested[i]:g} gives {ends[0, i]:.2%} to {ends[1, i]:.2%} ({table.place(kept[i], 'value')})."
        )
    return {"tested": tested, "positive": positive}, notes


def effective_counts(
    value: np.ndarray, lower: np.ndarray, upper: np.ndarray, z: float
) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers tested and positive whose Wilson interval is about as wide as the one given."""
    flipped = value > 0.5
    rare, near, far = np.where(flipped, 1 - np.array([value, upper, lower]), [value, lower, upper])
    spread, width = rare * (1 - rare), far - near
    with np.errstate(all="ignore"):
        # With k = z² / n, Wilson's width w has w² (1 + k)² = 4 p (1 - p) k + k².
        half = 2 * spread - width**2
        size = z**2 * (np.sqrt(half**2 + (1 - width**2) * width**2) + half) / width**2
        # An end at 0 has been cut or rounded, so only the other tells. The normal rule gives the smaller size.
        size = np.where(near > 0, size, z**2 * spread / (far - rare) ** 2)
        found = np.round(np.where(rare > 0, rare * size, 0))
        size = np.round(np.where(found > 0, found / rare, z**2 * (1 - far) / far))
        return size, np.where(flipped, size - found, found)


def wilson_interval(share: np.ndarray, tested: np.ndarray, z: float) -> np.ndarray:
    k = z**2 / tested
    half = np.sqrt(share * (1 - share) * k + k**2 / 4)
    return (share + k / 2 + np.array([-half, half])) / (1 + k)
