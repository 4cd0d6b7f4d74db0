"""Vectors of one cache line, for the loop through the factors. They are megabytes long, and are out of the cache by the
next sample. The compiler's own vector loops spend more on starting and ending each row than on the row.

Kernels call these. No index is checked. On a processor with shorter vectors, LLVM splits them.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from twinpace.signals.arrays import Floats

LANES = 8
_VECTOR, _WORD = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


def aligned_zeros(*shape: int) -> Floats:
    """They start on a cache line, so that no vector straddles two."""
    room = np.zeros(math.prod(shape) + LANES)
    return room[-(room.ctypes.data // room.itemsize) % LANES :][: math.prod(shape)].reshape(shape)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_vector = _VectorType("lanes")
extending.register_model(_VectorType)(lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _VECTOR))


def _at_element(signature: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic whose first arguments are an array and an index. ``emit`` gets a pointer in their place."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        result = emit(builder, builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer()), *arguments[2:])
        return context.get_dummy_value() if signature.return_type == types.void else result

    return signature, generate


def _load(_: Any, values: Any, start: Any) -> Any:
    return _at_element(_vector(values, types.intp), lambda builder, place: builder.load(place, align=8))


def _store(_: Any, values: Any, start: Any, vector: Any) -> Any:
    return _at_element(
        types.void(values, types.intp, _vector), lambda builder, place, own: builder.store(own, place, align=8)
    )


def _prefetch(_: Any, values: Any, start: Any) -> Any:
    def emit(builder: Any, place: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WORD, _WORD, _WORD])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(place, cgutils.voidptr_t), _WORD(0), _WORD(3), _WORD(1)])

    return _at_element(types.void(values, types.intp), emit)


def _plus_multiple(_: Any, vector: Any, factor: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[1], _WORD(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(_WORD, LANES)(None))
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, [factors, arguments[2], arguments[0]])

    return _vector(_vector, types.float64, _vector), generate


load = extending.intrinsic(_load)  # (values, start) → the vector values[start : start + LANES]
store = extending.intrinsic(_store)  # (values, start, vector)
prefetch = extending.intrinsic(_prefetch)  # (values, start), which may lie beyond the array's end
plus_multiple = extending.intrinsic(_plus_multiple)  # (vector, factor, other) → vector + factor × other
