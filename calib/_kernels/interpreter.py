"""Runs traced arithmetic: each instruction reads one or two slots of memory and writes another."""

import math

import numpy as np

from calib._kernels import codes
from calib._kernels.jit import in_place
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
    if op == codes.EQ:
        return 1.0 if a == b else 0.0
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


@in_place
def run(code: np.ndarray, first: int, last: int, memory: np.ndarray) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        op, a, b = code[i, 0], memory[code[i, 2]], memory[code[i, 3]]
        if op == codes.MUL:
            result = a * b
        elif op == codes.ADD:
            result = a + b
        elif op == codes.CHAIN:
            # A derivative through a branch that was not taken is zero, even if that branch is infinite.
            result = a * b
            if result != result and (a == 0 or b == 0):
                result = 0.0
        elif op == codes.SUB:
            result = a - b
        elif op == codes.DIV:
            result = a / b
        elif op == codes.NEG:
            result = -a
        elif op == codes.KEEP:
            result = b if a != 0 else 0.0
        elif op == codes.COPY:
            result = a
        elif op == codes.PRODUCT:
            multiply(memory, code[i, 3], code[i, 2], code[i, 1])
            continue
        elif codes.SEARCH <= op <= codes.LOOKUP:
            result = _from_table(op, a, memory[code[i, 3] :])
        else:
            result = _rare(op, a, b)
        memory[code[i, 1]] = result
