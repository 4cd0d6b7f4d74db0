"""A new twin brought to where a running one is."""

from collections.abc import Iterable

from twinpace.replay.trace import times_of
from twinpace.signals.recording import Recording
from twinpace.twin import Twin

WARM_UP = 576  # samples: twice the GP's usual window, and two days at five minutes

Past = Iterable[Recording | int]  # recordings, and numbers of samples with nothing


def catch_up(twin: Twin, past: Past) -> None:
    """Go through past samples. What was to be said about them has been said."""
    for piece in past:
        if isinstance(piece, int):
            twin.skip(piece)
            continue
        for u, y, time in zip(piece.u, piece.y, times_of(twin, piece), strict=True):
            twin.predict(u, time=time)
            twin.update(y)
    twin.take_alarms()


def warm_up(twin: Twin, past: Past, *, after: Twin | None = None) -> Twin:
    """``catch_up`` for a twin that did not run then, so that it opens no episode on what it was trained on.

    It goes on with the alarm and the sensor fault of the twin that it comes ``after``.
    """
    catch_up(twin, past)
    twin.restart_monitor(after=after)
    return twin
