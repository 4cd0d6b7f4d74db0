"""A twin's state as bytes: a magic word, the format, a SHA-256 of the rest, the bundle's digest, and an .npz file."""

import hashlib
import struct
from collections.abc import Mapping
from typing import Any

from twinpace.bundle.packing import Arrays, pack_arrays, unpack_arrays
from twinpace.errors import TwinpaceError

FORMAT = 2
_MAGIC = b"twinpace-state"
_HEADER = struct.Struct(f"<{len(_MAGIC)}sH32s")


def encode(digest: str, arrays: Mapping[str, Any]) -> bytes:
    body = digest.encode() + pack_arrays(arrays)
    return _HEADER.pack(_MAGIC, FORMAT, hashlib.sha256(body).digest()) + body


def decode(digest: str, content: bytes) -> tuple[int, Arrays]:
    """The snapshot's format, and its arrays as they were stored."""
    if not isinstance(content, bytes | bytearray | memoryview):
        raise TwinpaceError(f"a saved state is the bytes that snapshot() gave, not a {type(content).__name__}.")
    content = bytes(content)
    magic, version, checksum = _HEADER.unpack(content[: _HEADER.size].ljust(_HEADER.size))
    if magic == _MAGIC and version > FORMAT:
        raise TwinpaceError(f"the saved state has format {version}, newer than this twinpace reads. Upgrade twinpace.")
    body = content[_HEADER.size :]
    if magic != _MAGIC or version < 1 or checksum != hashlib.sha256(body).digest():
        raise TwinpaceError("the saved state is damaged. Start without it.")
    if not body.startswith(digest.encode()):
        raise TwinpaceError("the saved state belongs to another model. Load that model, or start without the state.")
    return version, unpack_arrays(body[len(digest) :])
