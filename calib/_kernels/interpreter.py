"""Runs traced arithmetic: each instruction reads one or two slots of memory and writes another."""

import math

import numpy as np

from calib._kernels import codes
from calib._kernels.jit import in_place, inlined
from calib._kernels.lanes import multiply


@in_place
def _digamma(x: float) -> float:
    if not x > 0:
        return np.nan
    shifted = 0.0
    while x < 10:
        shifted -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r * (1 / 132 - r * 691 / 32760)))))
    return shifted + math.log(x) - 0.5 / x - series


@in_place
def _from_table(op: int, a: float, table: np.ndarray) -> float:
    """How many of its rising numbers are at most `a`, or its number at position `a`."""
    low, high = np.int64(0), np.int64(table[0])
    if op == codes.LOOKUP:
        return table[1 + np.int64(a)] if low <= a < high else np.nan
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[1 + middle] <= a else (low, middle)
    return float(low)


@in_place
def _rare(op: int, a: float, b: float) -> float:
    if op == codes.POW:
        return a**b
    if op == codes.MIN:
        return np.minimum(a, b)
    if op == codes.MAX:
        return np.maximum(a, b)
    if op == codes.LT:
        return 1.0 if a < b else 0.0
    if op == codes.LE:
        return 1.0 if a <= b else 0.0
    if op == codes.FLOOR_DIV:  # Numba's own rounds the quotient first, so that 1 // 0.1 is 10 and not 9.
        return np.rint((a - np.remainder(a, b)) / b) if b != 0 else a / b
    if op == codes.MOD:
        return np.remainder(a, b)
    if op == codes.EXP:
        return math.exp(a)
    if op == codes.LOG:
        return np.log(a)
    if op == codes.LOG1P:
        return np.log1p(a)
    if op == codes.EXPM1:
        return math.expm1(a)
    if op == codes.SQRT:
        return np.sqrt(a)
    if op == codes.SIN:
        return math.sin(a)
    if op == codes.COS:
        return math.cos(a)
    if op == codes.ATAN:
        return math.atan(a)
    if op == codes.TANH:
        return math.tanh(a)
    if op == codes.ABS:
        return abs(a)
    if op == codes.FLOOR:
        return np.floor(a)
    if op == codes.ERF:
        return math.erf(a)
    if op == codes.ERFC:
        return math.erfc(a)
    if op == codes.LGAMMA:
        return math.lgamma(a)
    if op == codes.DIGAMMA:
        return _digamma(a)
    if op == codes.SOFTPLUS:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
    return 1 / (1 + math.exp(-a))


@inlined
def _common(op: int, a: float, b: float) -> float:
    if op == codes.MUL:
        return a * b
    if op == codes.ADD:
        return a + b
    if op == codes.CHAIN:
        # A derivative through a branch that was not taken is zero, even if that branch is infinite.
        return 0.0 if a * b != a * b and (a == 0 or b == 0) else a * b
    if op == codes.SUB:
        return a - b
    if op == codes.DIV:
        return a / b
    if op == codes.NEG:
        return -a
    if op == codes.KEEP:
        return b if a != 0 else 0.0
    if op == codes.EQ:
        return 1.0 if a == b else 0.0
    return a


@inlined
def _run_alike(op: int, code: np.ndarray, i: int, last: int, memory: np.ndarray) -> int:
    """The instructions from the i-th on that have this operation. Inlined, each has a tight loop of its own."""
    while True:
        row = code[np.uint64(i)]
        memory[row[1]], i = _common(op, memory[row[2]], memory[row[3]]), i + 1
        if i == last or code[np.uint64(i), 0] != op:
            return i


@in_place
def run(code: np.ndarray, first: int, last: int, memory: np.ndarray) -> None:
    i = first
    while i < last:
        row = code[np.uint64(i)]
        op = np.int64(row[0])
        if op == codes.MUL:
            i = _run_alike(np.int64(codes.MUL), code, i, last, memory)
        elif op == codes.ADD:
            i = _run_alike(np.int64(codes.ADD), code, i, last, memory)
        elif op == codes.CHAIN:
            i = _run_alike(np.int64(codes.CHAIN), code, i, last, memory)
        elif op == codes.SUB:
            i = _run_alike(np.int64(codes.SUB), code, i, last, memory)
        elif op == codes.NEG:
            i = _run_alike(np.int64(codes.NEG), code, i, last, memory)
        elif op == codes.DIV or op == codes.KEEP or op == codes.EQ or op == codes.COPY:
            i = _run_alike(op, code, i, last, memory)
        else:
            if op == codes.PRODUCT:
                multiply(memory, row[3], row[2] + 1, row[1])
            elif codes.SEARCH <= op <= codes.LOOKUP:
                memory[row[1]] = _from_table(op, memory[row[2]], memory[row[3] :])
            else:
                memory[row[1]] = _rare(op, memory[row[2]], memory[row[3]])
            i += 1
