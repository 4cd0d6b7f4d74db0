"""Products of small matrices whose columns fill the processor's vector registers.

At these sizes BLAS spends most of its time on the call and on packing, and Numba's own loops keep no sums in registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from twinpace.signals.arrays import Singles
from twinpace.system.compiled import lean_kernel

LANES = 16


def _tile(rows: int) -> Any:
    """An operation that works out ``rows`` × LANES elements of a product, from a given row and column on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [context.make_array(signature.args[i])(context, builder, arguments[i]) for i in range(3)]
        adding, first, column = arguments[3:]
        vector, first_lane = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)(None)

        def element(array: int, i: Any, j: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, signature.args[array], arrays[array], [i, j])

        def lanes(array: int, i: Any) -> Any:
            return builder.bitcast(element(array, i, column), vector.as_pointer())

        own = [builder.add(first, first.type(i)) for i in range(rows)]
        starts = [builder.select(adding, builder.load(lanes(0, i), align=4), vector(None)) for i in own]
        sums = [cgutils.alloca_once_value(builder, start) for start in starts]
        with cgutils.for_range(builder, builder.extract_value(arrays[2].shape, 0)) as loop:
            right = builder.load(lanes(2, loop.index), align=4)
            for i, total in zip(own, sums, strict=True):
                left = builder.insert_element(vector(None), builder.load(element(1, i, loop.index)), ir.IntType(32)(0))
                term = builder.fmul(builder.shuffle_vector(left, left, first_lane), right, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for i, total in zip(own, sums, strict=True):
            builder.store(builder.load(total), lanes(0, i), align=4)
        return context.get_dummy_value()

    def tile(_: Any, out: Any, left: Any, right: Any, adding: Any, row: Any, column: Any) -> Any:
        return types.void(out, left, right, types.boolean, types.intp, types.intp), generate

    return intrinsic(tile)


_four_rows, _one_row = _tile(4), _tile(1)


@lean_kernel
def multiply(out: Singles, left: Singles, right: Singles, adding: bool) -> None:
    """out = left right, or with ``adding`` out += left right.

    ``out`` and ``right`` are contiguous, with a multiple of LANES columns. ``left`` may be any view.
    """
    whole = len(out) - len(out) % 4
    for column in range(0, out.shape[1], LANES):
        for row in range(0, whole, 4):
            _four_rows(out, left, right, adding, row, column)
        for row in range(whole, len(out)):
            _one_row(out, left, right, adding, row, column)
