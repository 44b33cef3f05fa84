"""A system's rates as machine code; for a small system, its whole Runge–Kutta step, which then stays in registers."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from calib._kernels import codes, tableaux
from calib._kernels.products import write_product
from calib._kernels.steps import STAGE_TIMES, Head

_DOUBLE, _WHOLE = ir.DoubleType(), ir.IntType(64)
_FAST = ("contract", "arcp")
# With more rates, the stages are quicker in vector loops. With more operations, six copies are slow to compile.
_MOST_RATES_IN_STEP, _MOST_IN_STEP = 20, 800
_BLOCK = 400  # Operations. The time to compile a block grows faster than its length.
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
_LIBRARY |= {codes.ERF: "erf", codes.ERFC: "erfc", codes.LGAMMA: "lgamma"}


def compiled(code: np.ndarray, head: Head, rates: Sequence[int], memory: np.ndarray) -> tuple[Head, Any]:
    """The head with the address of any machine code, and what keeps that address valid."""
    code = code[head.rates_code : head.jacobian_code]
    if codes.DIGAMMA in code[:, 0]:  # The C library has none.
        return head, None
    module, body = ir.Module(), _Body(code.tolist(), head, rates, memory)
    writers = {"native_rates": _write_rates}
    if len(rates) <= _MOST_RATES_IN_STEP and len(code) <= _MOST_IN_STEP:
        writers["native_step"] = _write_step
    for name, write in writers.items():
        signature = ir.FunctionType(ir.VoidType(), [_DOUBLE] * 2 + [_DOUBLE.as_pointer()] * 3)
        builder = ir.IRBuilder(ir.Function(module, signature, name).append_basic_block())
        write(builder, body, head.states, len(rates))
        builder.ret_void()

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
    engine.finalize_object()
    addresses = {name: engine.get_function_address(name) for name in writers}
    return head._replace(**addresses), (engine, body.matrices)


def _cell(builder: Any, array: Any, index: int) -> Any:
    return builder.gep(array, [_WHOLE(index)])


class _Body:
    """Writes each instruction just before it is needed, so that few values wait in registers."""

    def __init__(self, code: list[list[int]], head: Head, rates: Sequence[int], memory: np.ndarray) -> None:
        self._head, self._rates, self._memory = head, rates, memory
        self._made_by = {row[1]: row for row in code}
        self.matrices: dict[int, np.ndarray] = {}
        for row in (row for row in code if row[0] == codes.PRODUCT):
            size, panels = map(int, memory[row[3] : row[3] + 2])
            self._made_by |= dict.fromkeys(range(row[1], row[1] + codes.PANEL * panels), row)
            self.matrices[row[3]] = _aligned(memory[row[3] + 3 : row[3] + 1 + size])

    def values(self, builder: Any, own: Callable[[int], Any], stage: int) -> Iterator[Any]:
        """Of the rates. `own` gives each state and then the time. The other variables are in memory."""
        head, array, known, written = self._head, builder.function.args[4], dict[int, Any](), set[int]()

        def at(slot: int) -> Any:
            if slot in known:
                return known[slot]
            if 0 <= slot - head.variables <= head.states:
                return own(slot - head.variables)
            followed = head.followed and 0 <= slot - head.followed < head.states
            return builder.load(_cell(builder, array, slot + stage * head.states * bool(followed)))

        for rate in self._rates:
            for op, result, a, b in self._needed(rate, written):
                if op == codes.PRODUCT:
                    matrix = builder.inttoptr(_WHOLE(self.matrices[b].ctypes.data), _DOUBLE.as_pointer())
                    sizes = (_WHOLE(int(size)) for size in self._memory[b + 1 : b + 3])
                    write_product(builder, matrix, _cell(builder, array, a), _cell(builder, array, result), *sizes)
                elif op == codes.COPY:
                    builder.store(at(a), _cell(builder, array, result))
                elif op in (codes.SEARCH, codes.LOOKUP):
                    table = _cell(builder, array, b + 1), int(self._memory[b])
                    known[result] = _from_table(builder, op, at(a), *table)
                else:
                    known[result] = _instruction(builder, op, at(a), at(b))
            yield at(rate)

    def _needed(self, slot: int, written: set[int]) -> Iterator[list[int]]:
        """The instructions for a slot that are not yet written, operands first."""
        pending = [(slot, False)]
        while pending:
            slot, is_ready = pending.pop()
            if (row := self._made_by.get(slot)) is None or row[1] in written:
                continue
            op, result, a, b = row
            if is_ready:
                written.add(result)
                yield row
            else:
                operands = range(a, a + int(self._memory[b + 2])) if op == codes.PRODUCT else (a, b)
                pending += [(slot, True), *((operand, False) for operand in reversed(operands))]


def _aligned(numbers: np.ndarray) -> np.ndarray:
    """A copy in which no vector straddles two cache lines."""
    room = np.empty(len(numbers) + 7)
    copy = room[-room.ctypes.data % 64 // 8 :][: len(numbers)]
    copy[:] = numbers
    return copy


def _write_rates(builder: Any, body: _Body, n: int, size: int) -> None:
    t, _, y, out, _ = builder.function.args
    for i, value in enumerate(body.values(builder, lambda i: builder.load(_cell(builder, y, i)) if i < n else t, 0)):
        builder.store(value, _cell(builder, out, i))


def _write_step(builder: Any, body: _Body, n: int, size: int) -> None:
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
        own = [*points[-1][:n], advanced(t, [weights.sum()], [_DOUBLE(1)])]
        found = body.values(builder, own.__getitem__, min(stage, STAGE_TIMES - 1))
        slopes = [[*earlier, new] for earlier, new in zip(slopes, found, strict=True)]
    rows = {stage: [own[stage] for own in slopes[: size if stage == 6 else n]] for stage in range(1, 7)}
    rows |= {tableaux.BASE: points[-2], tableaux.NEW: points[-1]}
    rows[tableaux.ERROR] = [advanced(_DOUBLE(0), tableaux.EXPLICIT_ERROR.tolist(), own) for own in slopes]
    for row, values in rows.items():
        for i, value in enumerate(values):
            builder.store(value, _cell(builder, work, row * size + i))


def _from_table(builder: Any, op: int, a: Any, table: Any, size: int) -> Any:
    if op == codes.LOOKUP:  # Its position always comes from a search.
        return builder.load(builder.gep(table, [builder.fptosi(a, _WHOLE)]))
    count = _WHOLE(0)
    while size:
        half = (size + 1) // 2
        last = builder.load(builder.gep(table, [builder.add(count, _WHOLE(half - 1))]))
        count = builder.select(builder.fcmp_ordered("<=", last, a), builder.add(count, _WHOLE(half)), count)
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
    if op == codes.SOFTPLUS:
        small = _instruction(builder, codes.EXP, builder.fneg(_instruction(builder, codes.ABS, a, b)), b)
        return builder.fadd(_instruction(builder, codes.MAX, a, _DOUBLE(0)), _instruction(builder, codes.LOG1P, small, b))
    if op in _LIBRARY:
        return builder.call(
            builder.module.declare_intrinsic(_LIBRARY[op], (), ir.FunctionType(_DOUBLE, [_DOUBLE])), [a]
        )
    name, arguments = (_BINARY[op], [a, b]) if op in _BINARY else (_UNARY[op], [a])
    signature = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments))
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", [_DOUBLE], signature), arguments)
