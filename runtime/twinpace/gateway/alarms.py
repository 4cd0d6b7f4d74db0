"""The twin's alarm as the plant and the server hear of it: raised once and cleared once, whatever the twin has been
through. What they were last told is in the plant's state, so a restart or another model says nothing twice."""

import json
import logging
from contextlib import suppress
from typing import Any

from twinpace.gateway.storage.journal import Journal
from twinpace.history.grid import Grid
from twinpace.link.messages import AlarmChange, Signal, new_id
from twinpace.monitor.alarms.alarm import Alarm

log = logging.getLogger(__name__)

_FORGOTTEN = "The model was started anew, and sees nothing wrong so far."
_LOST = "The gateway has lost its state. If the trouble is still there, it raises the alarm anew."


def fields(change: AlarmChange) -> dict[str, Any]:
    """Of the message at the plant."""
    return change.model_dump(exclude={"id", "version"}) | {"model": change.version}


def ending_of_lost(retained: bytes, time: float | None) -> dict[str, Any] | None:
    """The message that clears a ``retained`` alarm of which the gateway knows nothing, as after losing its state."""
    with suppress(ValueError, AttributeError, RecursionError):
        if (said := json.loads(retained)).get("state") == "raised":
            return dict(said, state="cleared", time=time or said.get("time"), message=_LOST)
    return None


def news(journal: Journal, grid: Grid, last: int) -> list[AlarmChange]:
    """What is to be told after the sample ``last``. It is put into the outbox, and counted."""
    state, twin, told = journal.state, journal.active.twin, []

    def change(alarm: Alarm) -> AlarmChange:
        time, onset = (grid.time(last + 1 - twin.row + row) for row in (alarm.row, alarm.onset))
        said = {"message": alarm.message, "signals": Signal.largest(alarm.signals)}
        return AlarmChange.model_validate(
            said | {"id": new_id(), "state": alarm.state, "time": time, "onset": onset, "version": twin.version}
        )

    def tell(own: AlarmChange) -> None:
        if (own.state == "raised") == (state.alarm is not None):
            return
        if state.alarm:
            own = own.model_copy(update={"onset": state.alarm.onset, "signals": state.alarm.signals})
        state.alarm = own if own.state == "raised" else None
        log.warning("%s: alarm %s: %s", twin.name, own.state, own.message)
        journal.outbox.post(own, journal.changes)
        state.counts[f"alarms.{own.state}"] += 1
        told.append(own)

    for alarm in twin.take_alarms():
        tell(change(alarm))
    if twin.alarm and not state.alarm:
        tell(change(twin.alarm))
    elif state.alarm and not twin.alarm:
        ending = {"id": new_id(), "state": "cleared", "time": grid.time(last), "message": _FORGOTTEN}
        tell(state.alarm.model_copy(update=ending | {"version": twin.version}))
    return told
