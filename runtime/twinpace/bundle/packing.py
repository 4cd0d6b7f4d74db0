"""Named arrays as the bytes of an .npz file, without pickles."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
Group = TypeVar("Group", bound=NamedTuple)

_MAX_UNPACKED = 1 << 32


def pack_arrays(arrays: Mapping[str, Any]) -> bytes:
    """Equal arrays give equal bytes."""
    stream = io.BytesIO()
    np.savez(stream, allow_pickle=False, **arrays)
    return stream.getvalue()


def unpack_arrays(content: bytes) -> Arrays:
    """Raises ValueError unless ``content`` came from :func:`pack_arrays`."""
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > _MAX_UNPACKED:
                raise ValueError("arrays too large")
            return {name: np.array(archive[name], order="C") for name in archive.files}
    except (zipfile.BadZipFile, OSError, EOFError, TypeError) as error:
        raise ValueError(str(error)) from None


def named(prefix: str, group: NamedTuple, *fields: str) -> Arrays:
    """The arrays of ``group`` themselves, or only ``fields``, under the names ``prefix.field``. Groups may nest."""
    arrays: Arrays = {}
    for name in fields or group._fields:
        value = getattr(group, name)
        arrays |= {f"{prefix}.{name}": value} if isinstance(value, np.ndarray) else named(f"{prefix}.{name}", value)
    return arrays


def grouped(prefix: str, kind: type[Group], arrays: Arrays) -> Group:
    """The inverse of :func:`named`, for a group that does not nest."""
    return kind._make(arrays[f"{prefix}.{name}"] for name in kind._fields)


def all_finite(arrays: Arrays) -> bool:
    """Records count as their fields, which must all be float64."""
    return all(np.isfinite(array.view(float) if array.dtype.names else array).all() for array in arrays.values())


def fill(targets: Arrays, stored: Arrays) -> None:
    """Copy each stored array into the target of its name. Kernels check no bounds, so the shapes must be the same."""
    for name, target in targets.items():
        if name not in stored or stored[name].shape != target.shape or stored[name].dtype != target.dtype:
            raise ValueError(f"the array {name} is missing or has the wrong shape")
    for name, target in targets.items():
        target[...] = stored[name]
