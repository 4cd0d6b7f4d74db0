"""Recordings and traces laid end to end."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from twinpace import Verdict
from twinpace.replay.trace import Trace
from twinpace.signals.recording import Recording


def join_recordings(recordings: Sequence[Recording]) -> Recording:
    """For units and for display: the result may jump in time where two recordings meet."""
    times = [recording.time for recording in recordings if recording.time is not None]
    return Recording(
        np.vstack([recording.u for recording in recordings]),
        np.vstack([recording.y for recording in recordings]),
        np.concatenate(times) if len(times) == len(recordings) else None,
    )


def join_traces(traces: Sequence[Trace]) -> Trace:
    """Verdicts keep their row numbers. Where the ensemble's size varies, an absent member's weight is NaN."""
    members = max(trace.weights.shape[1] for trace in traces)
    weights = [np.pad(t.weights, ((0, 0), (0, members - t.weights.shape[1])), constant_values=np.nan) for t in traces]
    joined: dict[str, Any] = {
        "weights": np.vstack(weights),
    }
    joined |= {name: [one for trace in traces for one in getattr(trace, name)] for name in ("verdicts", "unbelieved")}
    for field in fields(Trace):
        if field.name not in joined:
            joined[field.name] = np.concatenate([getattr(trace, field.name) for trace in traces])
    return Trace(**joined)


def shifted(verdict: Verdict, rows: int) -> Verdict:
    """The verdict of a twin whose first sample was row ``rows``."""
    return replace(verdict, row=verdict.row + rows, onset=None if verdict.onset is None else verdict.onset + rows)
