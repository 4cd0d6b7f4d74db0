"""A member's training data as the bytes of an .npz file."""

from collections.abc import Sequence

import numpy as np

from twinpace.bundle.packing import pack_arrays, unpack_arrays
from twinpace.signals.recording import Recording

FORMAT = 1


def pack_recordings(recordings: Sequence[Recording]) -> bytes:
    arrays = {"format": np.array(FORMAT), "recordings": np.array(len(recordings))}
    for number, recording in enumerate(recordings):
        parts = {"u": recording.u, "y": recording.y, "time": recording.time}
        arrays |= {f"{number}.{name}": np.ascontiguousarray(part) for name, part in parts.items() if part is not None}
    return pack_arrays(arrays)


def unpack_recordings(content: bytes) -> tuple[Recording, ...]:
    arrays = unpack_arrays(content)
    if arrays["format"] > FORMAT:
        raise ValueError(f"it has format {arrays['format']}, newer than this twinpace reads")
    numbers = range(int(arrays["recordings"]))
    return tuple(Recording(arrays[f"{n}.u"], arrays[f"{n}.y"], arrays.get(f"{n}.time")) for n in numbers)
