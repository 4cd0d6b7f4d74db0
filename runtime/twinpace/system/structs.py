"""A named tuple of arrays reaches a kernel as one pointer to a table of their addresses and shapes.

Numba would unpack every array at each call from Python, and hand seven or more words of each on to every callee. With
some sixty arrays in a model's state, most of the code that it compiled would do only that.
"""

import zlib
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr

_WORD = ir.IntType(64)


class Struct:
    """The table of a named tuple. It keeps the arrays alive, and a kernel sees what is written into them later."""

    __slots__ = ("_fields", "_numba_type_", "_table", "address")

    def __init__(self, fields: Any) -> None:
        words: list[int] = []
        self._fields, self._numba_type_ = fields, _describe(fields, words)
        self._table = np.array(words, np.int64)
        self.address = self._table.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Struct, (self._fields,)


def packed(value: Any) -> Any:
    """A named tuple as a ``Struct``, and anything else as it is. Kernels do this to their arguments at each call, so a
    caller with a deadline does it once. The fields may be arrays, numbers or other named tuples."""
    return Struct(value) if isinstance(value, tuple) and hasattr(value, "_fields") else value


def _describe(value: Any, words: list[int]) -> Any:
    """Add the words for ``value``, and give its type."""
    if isinstance(value, np.ndarray):
        words += value.ctypes.data, value.size, *value.shape, *value.strides
        return _array_type(value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable)
    if hasattr(value, "_fields"):
        start, fields = len(words), []
        for name, field in zip(value._fields, value, strict=True):
            fields.append((name, len(words) - start, _describe(field, words)))
        return _struct_type(type(value).__name__, tuple(fields))
    if isinstance(value, float):
        words.append(int(np.float64(value).view(np.int64)))
        return types.float64
    words.append(value.__index__())
    return types.int64


@cache
def _array_type(dtype: np.dtype[Any], dimensions: int, contiguous: bool, writeable: bool) -> Any:
    return types.Array(numba.from_dtype(dtype), dimensions, "C" if contiguous else "A", readonly=not writeable)


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: tuple[tuple[str, int, Any], ...]) -> None:
        self.fields = {field: (place, kind) for field, place, kind in fields}
        self._title = name
        super().__init__(f"{name}({', '.join(f'{field}: {kind}' for field, _, kind in fields)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """Keeps symbols short."""
        return f"{self._title}_{zlib.crc32(self.name.encode())}", ()


_struct_type = cache(_StructType)
extending.register_model(_StructType)(extending.models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


def _unbox(_: _StructType, struct: Any, python: Any) -> Any:
    address = python.pyapi.object_getattr_string(struct, "address")
    pointer = python.pyapi.long_as_voidptr(address)
    python.pyapi.decref(address)
    return extending.NativeValue(pointer)


def _read_field(context: Any, builder: Any, struct: _StructType, address: Any, name: str) -> Any:
    place, kind = struct.fields[name]
    table = builder.bitcast(address, _WORD.as_pointer())

    def at(offset: int, held: Any) -> Any:
        return builder.bitcast(builder.gep(table, [_WORD(place + offset)]), held.as_pointer())

    def read(offset: int, held: Any = _WORD) -> Any:
        word = builder.load(at(offset, held))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that loops read it only once
        return word

    if isinstance(kind, _StructType):
        return at(0, ir.IntType(8))
    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    model = context.data_model_manager[kind]
    array = model.get_value_type()(None)  # nobody counts references to it
    parts = [([model.get_field_position("data")], read(0, context.get_data_type(kind.dtype).as_pointer()))]
    parts += [([model.get_field_position("nitems")], read(1))]
    parts += [
        ([model.get_field_position("itemsize")], _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype))))
    ]
    for axis in range(kind.ndim):
        parts += [([model.get_field_position("shape"), axis], read(2 + axis))]
        parts += [([model.get_field_position("strides"), axis], read(2 + kind.ndim + axis))]
    for position, part in parts:
        array = builder.insert_value(array, part, position)
    return array


extending.unbox(_StructType)(_unbox)
lower_getattr_generic(_StructType)(_read_field)
