"""The interpreter's instructions, written as LLVM's."""

from typing import Any

from llvmlite import ir

from calib._kernels import codes

DOUBLE, WHOLE = ir.DoubleType(), ir.IntType(64)
# CHAIN differs from MUL only where that gives NaN, and the interpreter repeats such a step.
_ARITHMETIC = {
    codes.ADD: "fadd",
    codes.SUB: "fsub",
    codes.MUL: "fmul",
    codes.CHAIN: "fmul",
    codes.DIV: "fdiv",
}
_COMPARISONS = {codes.LT: "<", codes.LE: "<=", codes.EQ: "=="}
ON_VECTORS = (*_ARITHMETIC, *_COMPARISONS, codes.NEG, codes.KEEP)
_BINARY = {codes.POW: "pow", codes.MIN: "minimum", codes.MAX: "maximum"}
_UNARY = {codes.EXP: "exp", codes.LOG: "log", codes.SQRT: "sqrt", codes.SIN: "sin", codes.COS: "cos"}
_UNARY |= {codes.ABS: "fabs", codes.FLOOR: "floor"}
_LIBRARY = {codes.LOG1P: "log1p", codes.EXPM1: "expm1", codes.TANH: "tanh", codes.ATAN: "atan"}
_LIBRARY |= {codes.ERF: "erf", codes.ERFC: "erfc", codes.LGAMMA: "lgamma"}


def cell(builder: Any, array: Any, index: int) -> Any:
    return builder.gep(array, [WHOLE(index)])


def from_table(builder: Any, op: int, a: Any, table: Any, size: int) -> Any:
    if op == codes.LOOKUP:  # Its position always comes from a search.
        return builder.load(builder.gep(table, [builder.fptosi(a, WHOLE)]))
    count = WHOLE(0)
    while size:
        half = (size + 1) // 2
        last = builder.load(builder.gep(table, [builder.add(count, WHOLE(half - 1))]))
        count = builder.select(builder.fcmp_ordered("<=", last, a), builder.add(count, WHOLE(half)), count)
        size //= 2
    return builder.sitofp(count, DOUBLE)


def instruction(builder: Any, op: int, a: Any, b: Any) -> Any:
    if op in _ARITHMETIC:  # A division stays one, as 1 - S * (1 / N) would seed an infection where S is N.
        return getattr(builder, _ARITHMETIC[op])(a, b, flags=["contract"])
    if op in _COMPARISONS:
        return builder.select(builder.fcmp_ordered(_COMPARISONS[op], a, b), a.type(1.0), a.type(0.0))
    if op == codes.NEG:
        return builder.fneg(a)
    if op == codes.KEEP:
        return builder.select(builder.fcmp_unordered("!=", a, a.type(0.0)), b, a.type(0.0))
    if op == codes.FLOOR_DIV:  # The exact remainder shows whether the division rounded up to a whole number.
        whole = instruction(builder, codes.FLOOR, builder.fdiv(a, b), b)
        left = builder.fmul(builder.fma(builder.fneg(whole), b, a), b)
        return builder.fsub(whole, instruction(builder, codes.LT, left, DOUBLE(0)))
    if op == codes.MOD:
        return builder.fma(builder.fneg(instruction(builder, codes.FLOOR_DIV, a, b)), b, a)
    if op == codes.SIGMOID:
        return builder.fdiv(
            DOUBLE(1), builder.fadd(DOUBLE(1), instruction(builder, codes.EXP, builder.fneg(a), b))
        )
    if op == codes.SOFTPLUS:
        small = instruction(builder, codes.EXP, builder.fneg(instruction(builder, codes.ABS, a, b)), b)
        return builder.fadd(
            instruction(builder, codes.MAX, a, DOUBLE(0)), instruction(builder, codes.LOG1P, small, b)
        )
    if op in _LIBRARY:
        return builder.call(
            builder.module.declare_intrinsic(_LIBRARY[op], (), ir.FunctionType(DOUBLE, [DOUBLE])), [a]
        )
    name, arguments = (_BINARY[op], [a, b]) if op in _BINARY else (_UNARY[op], [a])
    signature = ir.FunctionType(DOUBLE, [DOUBLE] * len(arguments))
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", [DOUBLE], signature), arguments)
