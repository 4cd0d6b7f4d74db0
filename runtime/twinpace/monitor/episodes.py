"""One episode gives one alert, and a recovery closes it."""

from typing import Any

import numpy as np

from twinpace.monitor.verdict import CAUSES, Kind

_CAUSES: tuple[Kind, ...] = ("in_control", *CAUSES)
_CALM_BATCHES = 2  # in a row, to close an episode of the model
_OTHER_CAUSE_BATCHES = 3  # in a row, to replace an episode by one with the other cause
# Onsets are rows, or −1. A suspicion is a batch that was out of control in part only.
_CAUSE, _ONSET, _CALM, _OTHER, _SENSOR_ONSET, _SUSPECT_ONSET, _SUSPECT_NOVEL = range(7)


class Episodes:
    """Each method takes one batch and gives the fields of its verdict. ``numbers`` is the whole state."""

    def __init__(self, *, patient: bool) -> None:
        self._patient = patient
        self.numbers = np.zeros(7, np.int64)
        self.reset()

    def reset(self) -> None:
        self.numbers[:] = 0, -1, 0, 0, -1, -1, 0

    def sensor_fault(self, onset: int) -> dict[str, Any]:
        state = self.numbers
        if alert := bool(state[_SENSOR_ONSET] < 0):
            state[_SENSOR_ONSET] = onset
        state[_SUSPECT_ONSET] = -1
        return {"verdict": "sensor_fault", "alert": alert, "onset": int(state[_SENSOR_ONSET])}

    def calm(self) -> dict[str, Any]:
        state = self.numbers
        state[_CALM] += 1
        state[_OTHER], state[_SUSPECT_ONSET] = 0, -1
        onsets = [int(onset) for onset in state[[_ONSET, _SENSOR_ONSET]] if onset >= 0]
        if onsets and (not state[_CAUSE] or state[_CALM] >= _CALM_BATCHES or not self._patient):
            self.reset()
            return {"verdict": "in_control", "recovered": True, "onset": min(onsets)}
        return {"verdict": "in_control"}

    def out_of_control(self, onset: int, *, sustained: bool, novel: bool) -> dict[str, Any]:
        """``novel`` says that no member knows the inputs."""
        state = self.numbers
        if state[_SUSPECT_ONSET] >= 0:
            onset, novel = int(state[_SUSPECT_ONSET]), novel or bool(state[_SUSPECT_NOVEL])
        elif not (sustained or state[_CAUSE]):
            state[_SUSPECT_ONSET], state[_SUSPECT_NOVEL] = onset, novel
            return {"verdict": "in_control"}
        cause = _CAUSES.index("new_condition" if novel else "plant_changed")
        # After a sensor fault the server has stopped gathering, so the episode must be announced anew.
        anew = not state[_CAUSE] or state[_SENSOR_ONSET] >= 0
        state[_OTHER] = 0 if cause == state[_CAUSE] else state[_OTHER] + 1
        state[_CALM], state[_SUSPECT_ONSET], state[_SENSOR_ONSET] = 0, -1, -1
        if alert := bool(anew or state[_OTHER] >= (_OTHER_CAUSE_BATCHES if self._patient else 1)):
            state[_CAUSE], state[_ONSET], state[_OTHER] = cause, onset, 0
        return {"verdict": _CAUSES[state[_CAUSE]], "alert": alert, "onset": int(state[_ONSET])}
