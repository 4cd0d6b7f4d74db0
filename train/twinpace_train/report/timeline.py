"""Alarms, verdicts and retraining as a list of what happened when."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate, groupby
from zoneinfo import ZoneInfo

from twinpace import Verdict
from twinpace.settings.plant import Plant
from twinpace.signals.recording import Recording
from twinpace_train.evaluation import Evaluation
from twinpace_train.evaluation.joining import shifted

HEADINGS = {
    "in_control": "In control",
    "new_condition": "New condition",
    "plant_changed": "Plant changed",
    "sensor_fault": "Sensor fault",
    "insufficient_data": "Too little data",
}


@dataclass(frozen=True)
class Mark:
    """Something done at a row, such as retraining. Rows count on through all recordings."""

    row: int
    heading: str
    text: str


@dataclass(frozen=True)
class Entry:
    first: int
    last: int
    kind: str  # a verdict, "alarm" or "mark"
    heading: str
    text: str
    batches: int = 0
    alert: bool = False


def when(plant: Plant, recording: Recording, row: int) -> str:
    if recording.time is None:
        return f"row {row:,}"
    moment = datetime.fromtimestamp(recording.time[row], ZoneInfo(plant.timezone or "UTC"))
    return f"{moment:%Y-%m-%d %H:%M}" + (f":{moment:%S}" if plant.sample_time < 60 else "")


def first_rows(evaluation: Evaluation) -> list[int]:
    return [0, *accumulate(map(len, evaluation.recordings[:-1]))]


def batches(evaluation: Evaluation) -> list[tuple[int, Verdict]]:
    """Each verdict with the first row of its batch, in rows that count on through all recordings."""
    return [
        (offset + max(verdict.row + 1 - evaluation.plant.batch_samples, 0), shifted(verdict, offset))
        for offset, trace in zip(first_rows(evaluation), evaluation.traces, strict=True)
        for verdict in trace.verdicts
    ]


def alarm_entries(evaluation: Evaluation) -> list[Entry]:
    """Each alarm from its raising to its clearing, or else to the end of its recording."""
    found = []
    for offset, trace in zip(first_rows(evaluation), evaluation.traces, strict=True):
        for raised, after in zip(trace.alarms, [*trace.alarms[1:], None], strict=False):
            if raised.state == "raised":
                last, ending = (after.row, f"Then: {after.message}") if after else (len(trace.y) - 1, "It is still up.")
                found.append(Entry(offset + raised.row, offset + last, "alarm", "Alarm", f"{raised.message} {ending}"))
    return found


def entries(judged: Sequence[tuple[int, Verdict]], marks: Sequence[Mark], alarms: Sequence[Entry] = ()) -> list[Entry]:
    """Like verdicts in a row make one entry, in the words of its alert or else of its first; a mark ends it."""
    found = [*alarms, *(Entry(mark.row, mark.row, "mark", mark.heading, mark.text) for mark in marks)]
    for (kind, _), grouped in groupby(judged, lambda b: (b[1].verdict, sum(mark.row <= b[1].row for mark in marks))):
        starts, verdicts = zip(*grouped, strict=True)
        spoken = next((verdict for verdict in verdicts if verdict.alert), verdicts[0])
        found.append(
            Entry(starts[0], verdicts[-1].row, kind, HEADINGS[kind], spoken.message, len(verdicts), spoken.alert)
        )
    return sorted(found, key=lambda entry: (entry.first if entry.kind == "alarm" else entry.last, entry.kind != "mark"))
