"""Samples go from the ring through the outbox to the server: all of them, or those from the onset of an episode."""

from itertools import groupby

import numpy as np

from twinpace.gateway.storage.journal import Journal
from twinpace.gateway.storage.outbox import DATA_WINDOW
from twinpace.gateway.storage.state import PlantState, Upload
from twinpace.history.grid import Grid
from twinpace.link.messages import Samples
from twinpace.signals.recording import Recording


def begin(journal: Journal, onset: int, now: int) -> None:
    """``onset`` and ``now`` are samples. Every entry is at least one sample, which bounds how far back the onset is."""
    state = journal.state
    if not (state.upload and state.upload.routine):
        state.upload = Upload(next=onset, number=max(state.number - (now - onset) - 1, state.epoch))


def end(state: PlantState) -> None:
    """The episode is over."""
    if state.upload and not state.upload.routine:
        state.upload = None


def follow_setting(state: PlantState, sample: int, *, always: bool) -> None:
    """Before ``sample`` enters the ring."""
    if always:
        state.upload = state.upload or Upload(next=sample, number=state.number)
        state.upload.routine = True
    elif state.upload and state.upload.routine:
        state.upload = None


def refill(journal: Journal) -> bool:
    """Move stored samples into the outbox while it has room and enough have gathered. True if any were."""
    state, plant = journal.state, journal.active.bundle.plant
    most, grid, moved = Samples.most_rows(plant), Grid.of(plant), False
    least = min(most, plant.batch_samples // 4)
    while (upload := state.upload) and journal.outbox.data < DATA_WINDOW:
        if state.number - upload.number < least and upload.number >= upload.judged:
            break
        if not (
            entries := list(journal.store.entries(upload.number, len(plant.signals), sample=upload.next, most=most))
        ):
            break
        filled = [entry for entry in entries if len(entry.values)]
        # Entries that twinpace 0.1 has written have no prediction.
        for _, run in groupby(enumerate(filled), key=lambda pair: (pair[1].sample - pair[0], len(pair[1].predicted))):
            consecutive = [entry for _, entry in run]
            u, y = np.hsplit(np.array([entry.values for entry in consecutive]), [len(plant.inputs)])
            recording = Recording(u, y, np.array([grid.time(entry.sample) for entry in consecutive]))
            for record in Samples.split(plant, recording, [entry.predicted for entry in consecutive]):
                journal.outbox.post(record, journal.changes)
        upload.next, upload.number, moved = entries[-1].sample + 1, entries[-1].number, True
    return moved
