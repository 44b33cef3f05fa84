"""Vector arithmetic on matrix rows. The compiler's own vector loops do not pay on rows this short."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 4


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
