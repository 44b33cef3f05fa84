"""Vector arithmetic that the compiler does not find by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from calib._kernels.products import write_product

LANES = 4


@intrinsic
def bits(context: Any, value: Any) -> Any:
    """For sizes these rise as the numbers do, and on to NaN. Their maximum takes vector instructions."""
    return types.int64(types.float64), lambda _, builder, __, given: builder.bitcast(given[0], ir.IntType(64))


@intrinsic
def from_bits(context: Any, value: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, given: builder.bitcast(*given, ir.DoubleType())


@intrinsic
def multiply(context: Any, memory: Any, table: Any, vector: Any, out: Any) -> Any:
    """The instruction PRODUCT, on these slots."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data, whole = (
            context.make_array(signature.args[0])(context, builder, arguments[0]).data,
            ir.IntType(64),
        )
        table, vector, out = (builder.gep(data, [slot]) for slot in arguments[1:])
        sizes = [builder.fptosi(builder.load(builder.gep(table, [whole(k)])), whole) for k in (1, 2)]
        write_product(builder, builder.gep(table, [whole(3)]), vector, out, *sizes)

    return types.void(memory, types.int64, types.int64, types.int64), generate


@intrinsic
def subtract_lanes(context: Any, a: Any, target: Any, source: Any, multiple: Any, skip: Any) -> Any:
    """a.flat[target + j] -= multiple * a.flat[source + j], for j from `skip` up to LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, target, source, multiple, skip = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data

        def spread(value: Any) -> Any:
            vector = ir.VectorType(value.type, LANES)(None)
            for lane in range(LANES):
                vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
            return vector

        multiples, skips = spread(multiple), spread(skip)
        here, there = (
            builder.bitcast(builder.gep(data, [at]), multiples.type.as_pointer()) for at in (target, source)
        )
        old = builder.load(here, align=8)
        product = builder.fmul(multiples, builder.load(there, align=8), flags=["contract"])
        wanted = builder.icmp_signed("<=", skips, skips.type(list(range(LANES))))
        new = builder.select(wanted, builder.fsub(old, product, flags=["contract"]), old)
        builder.store(new, here, align=8)

    return types.void(a, types.int64, types.int64, types.float64, types.int64), generate
