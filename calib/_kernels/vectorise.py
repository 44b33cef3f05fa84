"""Writes a stretch of instructions as LLVM's, with the same arithmetic on neighbouring strata done in one vector.

Each is written just before it is needed, so that few values wait in registers.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir

from calib._kernels import codes
from calib._kernels.instructions import DOUBLE, ON_VECTORS, WHOLE, cell, from_table, instruction
from calib._kernels.lanes import LANES
from calib._kernels.products import write_product

type Pack = tuple[int, ...]  # One slot, or one for each lane of a vector. A negative one begins an array.
type Recipe = tuple[Sequence[Pack], Callable[..., Any]]  # What is needed first, and what to write with it.

_VECTOR = ir.VectorType(DOUBLE, LANES)
_BLOCK = 200  # Instructions. The time to compile a block grows faster than its length.


def packs(slots: Sequence[int]) -> list[Pack]:
    whole = len(slots) - len(slots) % LANES
    return [tuple(slots[k : k + LANES]) for k in range(0, whole, LANES)] + [(s,) for s in slots[whole:]]


def store(builder: Any, values: Sequence[Any], array: Any, first: int) -> None:
    for value in values:
        builder.store(value, builder.bitcast(cell(builder, array, first), value.type.as_pointer()), align=8)
        first += LANES if value.type == _VECTOR else 1


class Stretch:
    """What is known of the instructions beforehand. `matrices` must outlive the machine code."""

    def __init__(self, code: list[list[int]], results: Sequence[int], memory: np.ndarray) -> None:
        self.memory, self.made_by = memory, {row[1]: row for row in code}
        self.matrices: dict[int, np.ndarray] = {}
        for row in (row for row in code if row[0] == codes.PRODUCT):
            size, panels = map(int, memory[row[3] : row[3] + 2])
            self.made_by |= dict.fromkeys(range(row[1], row[1] + codes.PANEL * panels), row)
            self.matrices[row[3]] = _aligned(memory[row[3] + 3 : row[3] + 1 + size])
        uses = Counter([*results, *(slot for row in code for slot in row[2:])])
        addends: dict[int, list[int]] = {}
        for _, result, a, b in (row for row in code if row[0] == codes.ADD):
            first, second = (addends.pop(x, [x]) if uses[x] == 1 else [x] for x in (a, b))
            first += second
            addends[result] = first
        self.long_sums = {slot: own for slot, own in addends.items() if len(own) >= 2 * LANES}


def _aligned(numbers: np.ndarray) -> np.ndarray:
    """A copy in which no vector straddles two cache lines."""
    room = np.empty(len(numbers) + 7)
    copy = room[-room.ctypes.data % 64 // 8 :][: len(numbers)]
    copy[:] = numbers
    return copy


class Writer:
    """For one evaluation. `given` holds some slots' values, and `place` gives the array and index of any other."""

    def __init__(
        self,
        builder: Any,
        stretch: Stretch,
        given: dict[int, Any],
        place: Callable[[int], tuple[Any, int]],
    ) -> None:
        self._builder, self._stretch, self._place = builder, stretch, place
        self._known: dict[Pack, Any] = {(slot,): value for slot, value in given.items()}
        self._lane_of: dict[int, tuple[Pack, int]] = {}

    def value(self, wanted: Pack) -> Any:
        pending: list[tuple[Pack, Recipe | None]] = [(wanted, None)]
        while pending:
            pack, recipe = pending.pop()
            if pack in self._known:
                continue
            if recipe is None:
                recipe = self._recipe(pack)
                pending += [(pack, recipe), *((part, None) for part in reversed(recipe[0]))]
                continue
            if len(self._builder.block.instructions) > _BLOCK:
                self._end_block()
            self._known[pack] = recipe[1](*(self._known[part] for part in recipe[0]))
            if len(pack) > 1:
                self._lane_of |= {slot: (pack, lane) for lane, slot in enumerate(pack)}
        return self._known[wanted]

    def _end_block(self) -> None:
        """LLVM joins blocks again, unless the branch between them could go another way."""
        builder = self._builder
        following, never = builder.append_basic_block(), builder.append_basic_block()
        address = builder.ptrtoint(self._place(0)[0], WHOLE)
        builder.cbranch(
            builder.icmp_unsigned("==", address, WHOLE(len(builder.function.blocks))), never, following
        )
        builder.position_at_end(never)
        builder.ret_void()
        builder.position_at_end(following)

    def _recipe(self, pack: Pack) -> Recipe:
        if pack[0] < 0:
            row = self._stretch.made_by.get(-pack[0])
            return self._product(row) if row else self._table(-pack[0])
        return self._scalar(pack[0]) if len(pack) == 1 else self._vector(pack)

    def _scalar(self, slot: int) -> Recipe:
        builder, stretch = self._builder, self._stretch
        if slot in self._lane_of:
            pack, lane = self._lane_of[slot]
            return [pack], lambda vector: builder.extract_element(vector, WHOLE(lane))
        if slot in stretch.long_sums:
            return packs(stretch.long_sums[slot]), self._sum
        if self._is_in_memory(slot):
            return self._loaded((slot,))
        op, _, a, b = stretch.made_by[slot]
        if op in (codes.SEARCH, codes.LOOKUP):
            table, size = self._place(b + 1), int(stretch.memory[b])
            return [(a,), (-b,)], lambda x, _: from_table(builder, op, x, cell(builder, *table), size)
        return [(a,), (b,)], partial(instruction, builder, op)

    def _vector(self, pack: Pack) -> Recipe:
        builder, stretch = self._builder, self._stretch
        is_new = len(set(pack)) == LANES and not any((s,) in self._known or s in self._lane_of for s in pack)
        if all(map(self._is_in_memory, pack)):
            (array, first), places = self._place(pack[0]), map(self._place, pack)
            if is_new and all(own is array and at == first + k for k, (own, at) in enumerate(places)):
                return self._loaded(pack)
        elif is_new and not any(self._is_in_memory(slot) or slot in stretch.long_sums for slot in pack):
            ops, _, a, b = zip(*(stretch.made_by[slot] for slot in pack), strict=True)
            if len(set(ops)) == 1 and ops[0] in ON_VECTORS:
                return [a, b], partial(instruction, builder, ops[0])
        return [(slot,) for slot in pack], self._gathered

    def _is_in_memory(self, slot: int) -> bool:
        return self._stretch.made_by.get(slot, [codes.PRODUCT])[0] == codes.PRODUCT

    def _loaded(self, pack: Pack) -> Recipe:
        """A product is first written to memory."""
        builder, made_by, kind = self._builder, self._stretch.made_by, _VECTOR if len(pack) > 1 else DOUBLE
        products = {(-made_by[slot][1],) for slot in pack if slot in made_by}
        return sorted(products), lambda *_: builder.load(
            builder.bitcast(cell(builder, *self._place(pack[0])), kind.as_pointer()), align=8
        )

    def _gathered(self, *values: Any) -> Any:
        vector = _VECTOR(ir.Undefined)
        for lane, value in enumerate(values):
            vector = self._builder.insert_element(vector, value, WHOLE(lane))
        return vector

    def _sum(self, *values: Any) -> Any:
        add = partial(instruction, self._builder, codes.ADD)
        vector = reduce(add, (value for value in values if value.type == _VECTOR))
        lanes = [self._builder.extract_element(vector, WHOLE(lane)) for lane in range(LANES)]
        return reduce(add, [*lanes, *(value for value in values if value.type == DOUBLE)])

    def _table(self, table: int) -> Recipe:
        """One that these instructions fill is first written to memory."""
        made_by = self._stretch.made_by
        cells = range(table + 1, table + 1 + int(self._stretch.memory[table])) if table + 1 in made_by else ()
        sources = packs([made_by[slot][2] for slot in cells])
        return sources, lambda *values: store(self._builder, values, *self._place(table + 1))

    def _product(self, row: Sequence[int]) -> Recipe:
        builder, stretch, (_, result, table, matrix) = self._builder, self._stretch, row

        def write(_: None) -> None:
            entries = builder.inttoptr(WHOLE(stretch.matrices[matrix].ctypes.data), DOUBLE.as_pointer())
            vector, out = (cell(builder, *self._place(slot)) for slot in (table + 1, result))
            sizes = (WHOLE(int(size)) for size in stretch.memory[matrix + 1 : matrix + 3])
            write_product(builder, entries, vector, out, *sizes)

        return [(-table,)], write
