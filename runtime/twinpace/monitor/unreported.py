"""Verdicts that were reached in a call that could not hand them over."""

import json
from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from twinpace.monitor.verdict import Evidence, Verdict

_ROOM = 2


class Unreported:
    """Oldest first. Of a long wait it keeps the first, the last, and all that open or close an episode."""

    def __init__(self, stored: NDArray[np.uint8] | None = None) -> None:
        fields = [] if stored is None else json.loads(stored.tobytes())
        self._verdicts = [Verdict(**own | {"signals": tuple(Evidence(**s) for s in own["signals"])}) for own in fields]

    def stored(self) -> NDArray[np.uint8]:
        return np.frombuffer(json.dumps([asdict(verdict) for verdict in self._verdicts]).encode(), np.uint8)

    def add(self, verdict: Verdict) -> None:
        self._verdicts.append(verdict)
        routine = [own for own in self._verdicts[:-1] if not (own.alert or own.recovered)]
        if len(self._verdicts) > _ROOM and routine:
            self._verdicts.remove(routine[-1])

    def take(self, most: int) -> list[Verdict]:
        taken, self._verdicts = self._verdicts[:most], self._verdicts[most:]
        return taken
