"""A system's rates as machine code; for a small system, its whole Runge–Kutta step, which then stays in registers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from calib._kernels import codes, tableaux
from calib._kernels.steps import Head

_DOUBLE = ir.DoubleType()
_FAST = ("contract", "arcp")
# Operations. Beyond these, compiling takes longer than a fit gains.
_MOST_IN_STEP, _MOST_IN_RATES = 5000, 12_000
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
_LIBRARY = {codes.LOG1P: "log1p", codes.EXPM1: "expm1", codes.TANH: "tanh", codes.ATAN: "atan"}
_OTHERS = (codes.NEG, codes.KEEP, codes.FLOOR_DIV, codes.MOD, codes.SIGMOID, codes.SEARCH, codes.LOOKUP)
_KNOWN = {*_ARITHMETIC, *_COMPARISONS, *_BINARY, *_UNARY, *_LIBRARY, *_OTHERS}

type Rates = Callable[[list[Any]], list[Any]]


def compiled(code: np.ndarray, head: Head, rates: Sequence[int], memory: np.ndarray) -> tuple[Head, Any]:
    """The head with the address of any machine code, and the engine that keeps that address valid."""
    code = code[head.rates_code : head.jacobian_code]
    if len(code) > _MOST_IN_RATES or not _KNOWN.issuperset(code[:, 0].tolist()):
        return head, None
    whole_step = 6 * len(code) + 28 * len(rates) <= _MOST_IN_STEP
    name, write = ("native_step", _write_step) if whole_step else ("native_rates", _write_rates)
    module = ir.Module()
    signature = ir.FunctionType(ir.VoidType(), [_DOUBLE] * 2 + [_DOUBLE.as_pointer()] * 3)
    builder = ir.IRBuilder(ir.Function(module, signature, name).append_basic_block())
    write(
        builder,
        partial(_rates, builder, code.tolist(), head.variables, rates, memory),
        head.states,
        len(rates),
    )
    builder.ret_void()

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return head._replace(**{name: engine.get_function_address(name)}), engine


def _cell(builder: Any, array: Any, index: int) -> Any:
    return builder.gep(array, [ir.IntType(64)(index)])


def _write_rates(builder: Any, rates: Rates, n: int, size: int) -> None:
    t, _, y, out, _ = builder.function.args
    for i, value in enumerate(rates([*(builder.load(_cell(builder, y, i)) for i in range(n)), t])):
        builder.store(value, _cell(builder, out, i))


def _write_step(builder: Any, rates: Rates, n: int, size: int) -> None:
    """As `stepping._explicit_step`, for n states and then some integrals."""
    t, h, y, work, _ = builder.function.args

    def advanced(total: Any, weights: Sequence[float], slopes: Sequence[Any]) -> Any:
        for weight, slope in zip(weights, slopes, strict=False):
            if weight:
                length = builder.fmul(h, _DOUBLE(float(weight)))
                total = builder.fadd(total, builder.fmul(length, slope, flags=_FAST), flags=_FAST)
        return total

    start = [builder.load(_cell(builder, y, i)) for i in range(size)]
    slopes, points = [[builder.load(_cell(builder, work, i))] for i in range(size)], []
    for stage, weights in enumerate(tableaux.EXPLICIT[1:], 1):
        points.append([advanced(start[i], weights, slopes[i]) for i in range(size if stage == 6 else n)])
        found = rates([*points[-1][:n], advanced(t, [weights.sum()], [_DOUBLE(1)])])
        slopes = [[*earlier, new] for earlier, new in zip(slopes, found, strict=True)]
    rows = {stage: [own[stage] for own in slopes[: size if stage == 6 else n]] for stage in range(1, 7)}
    rows |= {tableaux.BASE: points[-2], tableaux.NEW: points[-1]}
    rows[tableaux.ERROR] = [advanced(_DOUBLE(0), tableaux.EXPLICIT_ERROR.tolist(), own) for own in slopes]
    for row, values in rows.items():
        for i, value in enumerate(values):
            builder.store(value, _cell(builder, work, row * size + i))


def _rates(
    builder: Any,
    code: list[list[int]],
    variables: int,
    rates: Sequence[int],
    memory: np.ndarray,
    own: list[Any],
) -> list[Any]:
    known, array = dict(enumerate(own, variables)), builder.function.args[4]

    def at(slot: int) -> Any:
        return known[slot] if slot in known else builder.load(_cell(builder, array, slot))

    for op, result, a, b in code:
        if op in (codes.SEARCH, codes.LOOKUP):
            known[result] = _from_table(builder, op, at(a), _cell(builder, array, b + 1), int(memory[b]))
        else:
            known[result] = _instruction(builder, op, at(a), at(b))
    return [at(slot) for slot in rates]


def _from_table(builder: Any, op: int, a: Any, table: Any, size: int) -> Any:
    whole = ir.IntType(64)
    if op == codes.LOOKUP:  # Its position always comes from a search.
        return builder.load(builder.gep(table, [builder.fptosi(a, whole)]))
    count = whole(0)
    while size:
        half = (size + 1) // 2
        last = builder.load(builder.gep(table, [builder.add(count, whole(half - 1))]))
        count = builder.select(builder.fcmp_ordered("<=", last, a), builder.add(count, whole(half)), count)
        size //= 2
    return builder.sitofp(count, _DOUBLE)


def _instruction(builder: Any, op: int, a: Any, b: Any) -> Any:
    if op in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[op])(a, b, flags=_FAST)
    if op in _COMPARISONS:
        return builder.uitofp(builder.fcmp_ordered(_COMPARISONS[op], a, b), _DOUBLE)
    if op == codes.NEG:
        return builder.fneg(a)
    if op == codes.KEEP:
        return builder.select(builder.fcmp_unordered("!=", a, _DOUBLE(0)), b, _DOUBLE(0))
    if op == codes.FLOOR_DIV:  # The exact remainder shows whether the division rounded up to a whole number.
        whole = _instruction(builder, codes.FLOOR, builder.fdiv(a, b), b)
        left = builder.fmul(builder.fma(builder.fneg(whole), b, a), b)
        return builder.fsub(whole, _instruction(builder, codes.LT, left, _DOUBLE(0)))
    if op == codes.MOD:
        return builder.fma(builder.fneg(_instruction(builder, codes.FLOOR_DIV, a, b)), b, a)
    if op == codes.SIGMOID:
        return builder.fdiv(
            _DOUBLE(1), builder.fadd(_DOUBLE(1), _instruction(builder, codes.EXP, builder.fneg(a), b))
        )
    if op in _LIBRARY:
        return builder.call(
            builder.module.declare_intrinsic(_LIBRARY[op], (), ir.FunctionType(_DOUBLE, [_DOUBLE])), [a]
        )
    name, arguments = (_BINARY[op], [a, b]) if op in _BINARY else (_UNARY[op], [a])
    signature = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments))
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", [_DOUBLE], signature), arguments)
