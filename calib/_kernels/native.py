"""A small system's whole Runge–Kutta step as machine code, which keeps every number in a register."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from calib._kernels import codes, tableaux

_DOUBLE = ir.DoubleType()
_FAST = ("contract", "arcp")
_MOST_OPERATIONS = 5000  # Beyond this, compiling takes longer than a fit gains.
# CHAIN differs from MUL only where that gives NaN, and the interpreter repeats such a step.
_ARITHMETIC = {
    codes.ADD: "fadd",
    codes.SUB: "fsub",
    codes.MUL: "fmul",
    codes.CHAIN: "fmul",
    codes.DIV: "fdiv",
}
_COMPARISONS = {codes.LT: "<", codes.LE: "<=", codes.EQ: "=="}
_BINARY = {codes.POW: "pow", codes.MIN: "minimum", codes.MAX: "maximum"}
_UNARY = {codes.EXP: "exp", codes.LOG: "log", codes.SQRT: "sqrt", codes.SIN: "sin", codes.COS: "cos"}
_UNARY |= {codes.ABS: "fabs", codes.FLOOR: "floor"}
_KNOWN = {*_ARITHMETIC, *_COMPARISONS, *_BINARY, *_UNARY, codes.NEG, codes.KEEP}


def compile_step(code: np.ndarray, variables: int, rates: Sequence[int]) -> Any:
    """An engine with the function `step(t, h, y, work, memory)`, or None if the interpreter must do."""
    if 6 * len(code) + 28 * len(rates) > _MOST_OPERATIONS or not _KNOWN.issuperset(code[:, 0].tolist()):
        return None
    module = ir.Module()
    signature = ir.FunctionType(ir.VoidType(), [_DOUBLE] * 2 + [_DOUBLE.as_pointer()] * 3)
    function = ir.Function(module, signature, "step")
    builder = ir.IRBuilder(function.append_basic_block())
    _write_step(builder, partial(_rates, builder, code.tolist(), variables, rates), len(rates))
    builder.ret_void()

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine


def _cell(builder: Any, array: Any, index: int) -> Any:
    return builder.gep(array, [ir.IntType(64)(index)])


def _write_step(builder: Any, rates: Callable[[list[Any]], list[Any]], n: int) -> None:
    """As `integrate._interpreted_step`."""
    t, h, y, work, _ = builder.function.args

    def advanced(total: Any, weights: Sequence[float], slopes: Sequence[Any]) -> Any:
        for weight, slope in zip(weights, slopes, strict=False):
            if weight:
                length = builder.fmul(h, _DOUBLE(float(weight)))
                total = builder.fadd(total, builder.fmul(length, slope, flags=_FAST), flags=_FAST)
        return total

    start = [builder.load(_cell(builder, y, i)) for i in range(n)]
    slopes, points = [[builder.load(_cell(builder, work, i))] for i in range(n)], []
    for weights in tableaux.EXPLICIT[1:]:
        points.append([advanced(start[i], weights, slopes[i]) for i in range(n)])
        found = rates([*points[-1], advanced(t, [weights.sum()], [_DOUBLE(1)])])
        slopes = [[*earlier, new] for earlier, new in zip(slopes, found, strict=True)]
    rows = {stage: [own[stage] for own in slopes] for stage in (5, 6)}
    rows |= {tableaux.BASE: points[-2], tableaux.NEW: points[-1]}
    rows[tableaux.ERROR] = [advanced(_DOUBLE(0), tableaux.EXPLICIT_ERROR.tolist(), own) for own in slopes]
    for row, values in rows.items():
        for i, value in enumerate(values):
            builder.store(value, _cell(builder, work, row * n + i))


def _rates(
    builder: Any, code: list[list[int]], variables: int, rates: Sequence[int], own: list[Any]
) -> list[Any]:
    known = dict(enumerate(own, variables))

    def at(slot: int) -> Any:
        return known[slot] if slot in known else builder.load(_cell(builder, builder.function.args[4], slot))

    for op, result, a, b in code:
        known[result] = _instruction(builder, op, at(a), at(b))
    return [at(slot) for slot in rates]


def _instruction(builder: Any, op: int, a: Any, b: Any) -> Any:
    if op in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[op])(a, b, flags=_FAST)
    if op in _COMPARISONS:
        return builder.uitofp(builder.fcmp_ordered(_COMPARISONS[op], a, b), _DOUBLE)
    if op == codes.NEG:
        return builder.fneg(a)
    if op == codes.KEEP:
        return builder.select(builder.fcmp_unordered("!=", a, _DOUBLE(0)), b, _DOUBLE(0))
    name, arguments = (_BINARY[op], [a, b]) if op in _BINARY else (_UNARY[op], [a])
    signature = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments))
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", [_DOUBLE], signature), arguments)
