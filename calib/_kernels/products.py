"""A known matrix times a vector, in vector instructions. The interpreter and the machine code share it."""

from typing import Any

from llvmlite import ir

from calib._kernels.codes import PANEL
from calib._kernels.instructions import WHOLE

_PANEL = ir.VectorType(ir.DoubleType(), PANEL)


def write_product(builder: Any, matrix: Any, vector: Any, out: Any, panels: Any, columns: Any) -> None:
    """The matrix is in panels of rows, each stored column by column. `out` is filled to a whole panel."""
    before = builder.block
    outer, inner, store, after = (builder.append_basic_block() for _ in range(4))
    matrix, out = (builder.bitcast(array, _PANEL.as_pointer()) for array in (matrix, out))
    builder.branch(outer)

    builder.position_at_end(outer)
    panel = builder.phi(WHOLE)
    first = builder.gep(matrix, [builder.mul(panel, columns)])
    builder.branch(inner)

    builder.position_at_end(inner)
    column, total = builder.phi(WHOLE), builder.phi(_PANEL)
    factor = builder.insert_element(_PANEL(None), builder.load(builder.gep(vector, [column])), WHOLE(0))
    factors = builder.shuffle_vector(factor, factor, ir.VectorType(ir.IntType(32), PANEL)(None))
    term = builder.fmul(factors, builder.load(builder.gep(first, [column]), align=8), flags=["contract"])
    new_total, next_column = builder.fadd(total, term, flags=["contract"]), builder.add(column, WHOLE(1))
    builder.cbranch(builder.icmp_signed("<", next_column, columns), inner, store)

    builder.position_at_end(store)
    builder.store(new_total, builder.gep(out, [panel]), align=8)
    next_panel = builder.add(panel, WHOLE(1))
    builder.cbranch(builder.icmp_signed("<", next_panel, panels), outer, after)

    for phi, start, source, later, end in (
        (panel, WHOLE(0), before, next_panel, store),
        (column, WHOLE(0), outer, next_column, inner),
        (total, _PANEL(None), outer, new_total, inner),
    ):
        phi.add_incoming(start, source)
        phi.add_incoming(later, end)
    builder.position_at_end(after)
