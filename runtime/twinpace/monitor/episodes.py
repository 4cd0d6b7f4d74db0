"""One episode gives one alert, and a recovery closes it."""

from typing import Any

import numpy as np

from twinpace.monitor.verdict import CAUSES, Kind

_CAUSES: tuple[Kind, ...] = ("in_control", *CAUSES)
_CALM_BATCHES = 2  # in a row, to close an episode of the model
_OTHER_CAUSE_BATCHES = 3  # in a row, to replace an episode by one with the other cause
# Onsets are rows. They count only while there is a cause, or a sensor fault.
_STATE = ("cause", "onset", "calm", "other", "sensor_fault", "sensor_onset")


class Episodes:
    """Each method takes one batch and gives the fields of its verdict. ``numbers`` is the whole state."""

    def __init__(self, *, patient: bool) -> None:
        self._patient = patient
        self.numbers = np.zeros(len(_STATE), np.int64)
        self._state = self.numbers.view([(name, np.int64) for name in _STATE])[0]

    @property
    def cause(self) -> Kind:
        """Of the model's open episode, or else ``in_control``."""
        return _CAUSES[int(self._state["cause"])]

    @property
    def going_on(self) -> bool:
        """Whether the model's episode is open, and no sensor fault has interrupted it."""
        return bool(self._state["cause"] and not self._state["sensor_fault"])

    def reset(self) -> None:
        self.numbers[:] = 0

    def take_over(self, other: "Episodes", rows: int) -> None:
        """Go on with the sensor fault of ``other``, whose row 0 is this one's row ``rows``."""
        self._state["sensor_fault"] = other._state["sensor_fault"]
        self._state["sensor_onset"] = other._state["sensor_onset"] + rows

    def sensor_fault(self, onset: int) -> dict[str, Any]:
        state = self._state
        if alert := not state["sensor_fault"]:
            state["sensor_fault"], state["sensor_onset"] = 1, onset
        return {"verdict": "sensor_fault", "alert": alert, "onset": int(state["sensor_onset"])}

    def calm(self) -> dict[str, Any]:
        state = self._state
        state["calm"], state["other"] = state["calm"] + 1, 0
        onsets = [int(state[at]) for kind, at in (("cause", "onset"), ("sensor_fault", "sensor_onset")) if state[kind]]
        if onsets and (not state["cause"] or state["calm"] >= _CALM_BATCHES or not self._patient):
            self.reset()
            return {"verdict": "in_control", "recovered": True, "onset": min(onsets)}
        return {"verdict": "in_control"}

    def out_of_control(self, onset: int, cause: Kind, *, certain: bool) -> dict[str, Any]:
        """A cause that is ``certain`` replaces the other at once."""
        state = self._state
        # After a sensor fault the server has stopped gathering, so the episode must be announced anew.
        anew, patience = not self.going_on, _OTHER_CAUSE_BATCHES if self._patient and not certain else 1
        state["other"] = 0 if cause == self.cause else state["other"] + 1
        state["calm"] = state["sensor_fault"] = 0
        if alert := bool(anew or state["other"] >= patience):
            state["cause"], state["onset"], state["other"] = _CAUSES.index(cause), onset, 0
        return {"verdict": self.cause, "alert": alert, "onset": int(state["onset"])}
