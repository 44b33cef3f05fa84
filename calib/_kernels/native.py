"""A system's rates as machine code; for a small system, its whole Runge–Kutta step, which then stays in registers."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import config

from calib._kernels import codes, tableaux
from calib._kernels.instructions import DOUBLE, cell
from calib._kernels.steps import STAGE_TIMES, Head
from calib._kernels.vectorise import Stretch, Writer, packs, store

# With more rates, the stages are quicker in vector loops. With more operations, six copies are slow to compile.
_MOST_RATES_IN_STEP, _MOST_IN_STEP = 20, 800


def compiled(
    code: np.ndarray, head: Head, rates: Sequence[int], memory: np.ndarray
) -> tuple[dict[str, int], Any]:
    """For the head, the addresses of any machine code; and what keeps them valid."""
    code = code[head.rates_code : head.jacobian_code]
    if codes.DIGAMMA in code[:, 0]:  # The C library has none.
        return {}, None
    module, stretch = ir.Module(), Stretch(code.tolist(), rates, memory)
    writers = {"native_rates": _write_rates}
    if len(rates) <= _MOST_RATES_IN_STEP and len(code) <= _MOST_IN_STEP:
        writers["native_step"] = _write_step
    for name, write in writers.items():
        signature = ir.FunctionType(ir.VoidType(), [DOUBLE] * 2 + [DOUBLE.as_pointer()] * 3)
        builder = ir.IRBuilder(ir.Function(module, signature, name).append_basic_block())
        write(builder, stretch, head, rates)
        builder.ret_void()

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        *_processor(), jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
    engine.finalize_object()
    addresses = {name: engine.get_function_address(name) for name in writers}
    return addresses, (engine, stretch.matrices)


def _processor() -> tuple[str, str]:
    """Its name and features, with the settings by which a user makes numba avoid some instructions."""
    name, features = config.CPU_NAME or llvm.get_host_cpu_name(), config.CPU_FEATURES
    if features is not None:
        return name, features
    try:
        found = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on some systems. Every processor has the generic instructions.
        return "generic", ""
    if not config.ENABLE_AVX:
        found.update({feature: False for feature in found if feature.startswith("avx")})
    return name, found.flatten()


def _write_rates(builder: Any, stretch: Stretch, head: Head, rates: Sequence[int]) -> None:
    t, _, y, out, memory = builder.function.args

    def place(slot: int) -> tuple[Any, int]:
        return (y, slot - head.variables) if 0 <= slot - head.variables < head.states else (memory, slot)

    writer, done = Writer(builder, stretch, {head.variables + head.states: t}, place), 0
    for pack in packs(rates):
        store(builder, [writer.value(pack)], out, done)
        done += len(pack)


def _write_step(builder: Any, stretch: Stretch, head: Head, rates: Sequence[int]) -> None:
    """As `stepping._explicit_step`, for n states and then some integrals."""
    (t, h, y, work, memory), n, size = builder.function.args, head.states, len(rates)

    def place(stage: int, slot: int) -> tuple[Any, int]:
        is_followed = head.followed and 0 <= slot - head.followed < n
        return memory, slot + n * min(stage, STAGE_TIMES - 1) * bool(is_followed)

    def advanced(total: Any, weights: Sequence[float], slopes: Sequence[Any]) -> Any:
        for weight, slope in zip(weights, slopes, strict=False):
            if weight:
                length = builder.fmul(h, DOUBLE(float(weight)))
                total = builder.fadd(
                    total, builder.fmul(length, slope, flags=["contract"]), flags=["contract"]
                )
        return total

    start = [builder.load(cell(builder, y, i)) for i in range(size)]
    slopes, points = [[builder.load(cell(builder, work, i))] for i in range(size)], []
    for stage, weights in enumerate(tableaux.EXPLICIT[1:], 1):
        points.append([advanced(start[i], weights, slopes[i]) for i in range(size if stage == 6 else n)])
        own = [*points[-1][:n], advanced(t, [weights.sum()], [DOUBLE(1)])]
        writer = Writer(builder, stretch, dict(enumerate(own, head.variables)), partial(place, stage))
        found = [writer.value((slot,)) for slot in rates]
        slopes = [[*earlier, new] for earlier, new in zip(slopes, found, strict=True)]
    rows = {stage: [own[stage] for own in slopes[: size if stage == 6 else n]] for stage in range(1, 7)}
    rows |= {tableaux.BASE: points[-2], tableaux.NEW: points[-1]}
    rows[tableaux.ERROR] = [advanced(DOUBLE(0), tableaux.EXPLICIT_ERROR.tolist(), own) for own in slopes]
    for row, values in rows.items():
        for i, value in enumerate(values):
            builder.store(value, cell(builder, work, row * size + i))
