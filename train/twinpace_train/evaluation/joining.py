"""Recordings and traces laid end to end."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from twinpace import Alarm, Verdict
from twinpace.replay.trace import Trace
from twinpace.signals.recording import Recording

Said = TypeVar("Said", Verdict, Alarm)


def join_recordings(recordings: Sequence[Recording]) -> Recording:
    """For units and for display: the result may jump in time where two recordings meet."""
    times = [recording.time for recording in recordings if recording.time is not None]
    return Recording(
        np.vstack([recording.u for recording in recordings]),
        np.vstack([recording.y for recording in recordings]),
        np.concatenate(times) if len(times) == len(recordings) else None,
    )


def join_traces(traces: Sequence[Trace]) -> Trace:
    """Verdicts and alarms keep their rows. Where the ensemble's size varies, an absent member's weight is NaN."""
    members = max(trace.weights.shape[1] for trace in traces)
    weights = [np.pad(t.weights, ((0, 0), (0, members - t.weights.shape[1])), constant_values=np.nan) for t in traces]
    joined: dict[str, Any] = {
        "weights": np.vstack(weights),
    }
    for name in ("verdicts", "alarms", "unbelieved"):
        joined[name] = [one for trace in traces for one in getattr(trace, name)]
    for field in fields(Trace):
        if field.name not in joined:
            joined[field.name] = np.concatenate([getattr(trace, field.name) for trace in traces])
    return Trace(**joined)


def shifted(said: Said, rows: int) -> Said:
    """The verdict or alarm of a twin whose first sample was row ``rows``."""
    moved: dict[str, Any] = {"row": said.row + rows, "onset": None if said.onset is None else said.onset + rows}
    return replace(said, **moved)
