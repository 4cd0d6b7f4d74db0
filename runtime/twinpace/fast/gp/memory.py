"""Helping the processor through the factors, which are megabytes long and out of its cache by the next sample."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from twinpace.signals.arrays import Floats

LINE = 8  # numbers in a cache line


def aligned_zeros(*shape: int) -> Floats:
    """They start on a cache line, so that no vector straddles two."""
    room = np.zeros(math.prod(shape) + LINE)
    return room[-(room.ctypes.data // room.itemsize) % LINE :][: math.prod(shape)].reshape(shape)


def _prefetch(_: Any, values: Any, start: Any, stop: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, word, address = context.make_array(values)(context, builder, arguments[0]).data, ir.IntType(32), cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [address, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with cgutils.for_range_slice(builder, *arguments[1:], cgutils.intp_t(LINE)) as (index, _):
            import os
            builder.call(hint, [builder.bitcast(builder.gep(data, [index]), address), word(0), word(int(os.environ.get("LOC",3))), word(1)])
        return context.get_dummy_value()

    return types.void(values, types.intp, types.intp), generate


prefetch = intrinsic(_prefetch)
"""``prefetch(values, start, stop)`` asks for those to be brought into the cache. They may lie beyond the array's end."""
