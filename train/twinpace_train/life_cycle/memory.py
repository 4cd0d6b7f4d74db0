"""A bounded memory of what a plant has done, with what the model in service made of it at the time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from twinpace.bundle.packing import pack_arrays, unpack_arrays
from twinpace.errors import TwinpaceError
from twinpace.settings.plant import DAY, Plant
from twinpace.signals.arrays import Flags, Floats, Integers
from twinpace.signals.recording import Recording
from twinpace_train.calibration.out_of_fold import OutOfFoldRun
from twinpace_train.life_cycle.faults import Fault

FORMAT = 1
MOST_ROWS = 20_000  # two years at an hour, or ten weeks at five minutes spread over two years
_WHOLE = MOST_ROWS // 4  # the newest rows, which are never thinned
_OLDEST = 2 * 380 * DAY  # so that each season is there at least once, even if one winter was mild
_PIECE = 288  # rows that are kept or dropped together; the first dozen of each only settle the state
_LONGEST_GAP = 48  # empty rows, beyond which they are left out


@dataclass(frozen=True)
class Rows:
    """In the order in which they came. Consecutive samples are ``sample_time`` apart."""

    time: Floats
    u: Floats  # believed values, NaN for the rest
    y: Floats
    slow: Floats  # the free run of a model that had not seen the row
    valid: Flags  # the row describes the plant as it is now, and not during a fault or before a change

    def __getitem__(self, rows: slice | Flags) -> "Rows":
        return Rows(*(part[rows] for part in vars(self).values()))

    @classmethod
    def joined(cls, pieces: Sequence["Rows"]) -> "Rows":
        return cls(*map(np.concatenate, zip(*(vars(piece).values() for piece in pieces), strict=True)))

    def runs(self, plant: Plant) -> Iterator["Rows"]:
        """Its stretches of consecutive samples."""
        breaks = self._breaks(plant)
        return (self[start:stop] for start, stop in zip([0, *breaks], [*breaks, len(self.time)], strict=True))

    def recordings(self, plant: Plant) -> list[Recording]:
        return [Recording(run.u, run.y, run.time) for run in self.runs(plant) if len(run.time)]

    def served(self, plant: Plant) -> OutOfFoldRun:
        """With an empty row between stretches."""
        u, y, slow = (np.insert(part, self._breaks(plant), np.nan, axis=0) for part in (self.u, self.y, self.slow))
        answered = np.isfinite(np.hstack([u, slow])).all(axis=1, keepdims=True)
        return OutOfFoldRun(np.where(answered, u, np.nan), y, np.where(answered, slow, np.nan))

    def _breaks(self, plant: Plant) -> Integers:
        return np.flatnonzero(np.abs(np.diff(self.time) / plant.sample_time - 1) > 0.5) + 1


@dataclass(frozen=True)
class Memory:
    rows: Rows
    seen: float  # the time of the last sample taken in from service
    lineage: tuple[str, ...]  # names the training data of the members that it belongs to
    layout: str  # names the signals and the sample time

    def extended(self, plant: Plant, fresh: Sequence[Rows], seen: float) -> "Memory":
        rows = Rows.joined([self.rows, *fresh])
        present = np.isfinite(rows.u).any(axis=1)
        group = np.cumsum(present)  # a row with an input, and the empty ones after it
        kept = present | (np.bincount(group)[group] <= _LONGEST_GAP)
        return replace(self, rows=_thinned(rows[kept], plant), seen=seen)

    def without(self, plant: Plant, faults: Sequence[Fault]) -> "Memory":
        """A faulty sensor's values are blanked. Rows of a plant that had changed still tell how large errors get."""
        y, valid = self.rows.y.copy(), self.rows.valid.copy()
        for fault in faults:
            during = (fault.onset <= self.rows.time) & (self.rows.time <= fault.until)
            outputs = fault.signals is not None and set(fault.signals) <= set(plant.outputs)
            if fault.kind == "plant_changed":
                valid &= ~during
            else:  # where an input is at fault, no output can be learnt
                y[np.outer(during, np.isin(plant.outputs, fault.signals or ()) | (not outputs))] = np.nan
        return replace(self, rows=replace(self.rows, y=y, valid=valid))

    def packed(self) -> bytes:
        own = {"format": FORMAT, "seen": self.seen, "lineage": self.lineage, "layout": self.layout}
        return pack_arrays(own | vars(self.rows))

    @classmethod
    def unpacked(cls, content: bytes) -> "Memory":
        """Raises ValueError or KeyError unless ``content`` came from ``packed``."""
        arrays = unpack_arrays(content)
        if arrays["format"] > FORMAT:
            raise TwinpaceError(f"the memory has format {arrays['format']}, newer than this reads. Upgrade twinpace.")
        rows = Rows(*(arrays[own.name] for own in fields(Rows)))
        return cls(rows, float(arrays["seen"]), tuple(arrays["lineage"].tolist()), str(arrays["layout"]))


def ages(time: Floats, longest_gap: float = np.inf) -> Floats:
    """Seconds from each row to the last. A clock that went back counts as standing still."""
    return np.append(np.cumsum(np.clip(np.diff(time), 0, longest_gap)[::-1])[::-1], 0.0)


def _thinned(rows: Rows, plant: Plant) -> Rows:
    """While there are too many rows, drop the piece whose loss leaves the smallest gap for the root of its age.

    So the last weeks stay whole, and the year before them keeps a piece of every few weeks.
    """
    age = ages(rows.time)
    young = (age <= _OLDEST) | (np.arange(len(age))[::-1] < _WHOLE)
    rows, age = rows[young], age[young]
    piece = np.cumsum(np.diff(np.round(rows.time / plant.sample_time) // _PIECE, prepend=np.nan) != 0) - 1
    sizes, middles = np.bincount(piece), np.bincount(piece, age) / np.bincount(piece)
    kept, count = np.arange(len(sizes)), len(age)
    while count > MOST_ROWS:
        own = middles[kept[kept <= piece[-_WHOLE]]]
        victim = 1 + int(np.argmin((own[:-2] - own[2:]) / np.sqrt(own[1:-1] + plant.sample_time)))
        count, kept = count - sizes[kept[victim]], np.delete(kept, victim)
    return rows[np.isin(piece, kept)]
