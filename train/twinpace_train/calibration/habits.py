"""Each signal's habits, learnt from data that may itself hold glitches."""

from collections.abc import Sequence

import numpy as np

from twinpace.screening.habits import NEVER_FROZEN, Habits
from twinpace.screening.limits import quanta
from twinpace.screening.rules import NINES, REGISTER_ENDS
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import TOO_LARGE, Floats
from twinpace.signals.recording import Recording

_TAIL = 0.005  # of a signal's levels on either side, which a first look distrusts
_SETPOINT_REST = 12  # repeats; a live measurement with noise does not stand still for longer


def habits_of(recordings: Sequence[Recording], *, unscreened: Plant | None = None) -> Habits:
    """From screened recordings; or, given the plant of ``unscreened`` ones, from their ordinary values alone."""
    values = np.vstack([np.hstack([recording.u, recording.y]) for recording in recordings])
    habits, present = Habits.blank(values.shape[1]), np.abs(values) < TOO_LARGE
    anything = np.asarray(present.any(axis=1))
    for i, column in enumerate(values.T):
        if len(rows := np.flatnonzero(present[:, i])):
            # A signal that was logged for a part of the time is not expected to be missing for the rest.
            habits.presence[i], series = len(rows) / anything[rows[0] : rows[-1] + 1].sum(), column[rows]
            if unscreened:
                series = _ordinary(series, *unscreened.plausible.get(unscreened.signals[i], (None, None)))
            _describe(habits, i, series, wary=unscreened is not None)
    return habits


def _ordinary(series: Floats, lowest: float | None, highest: float | None) -> Floats:
    """Without stand-ins and the rare levels far from all others. A level counts once, however long it lasts."""
    plausible = np.clip(series, lowest, highest) == series
    series = series[plausible] if plausible.any() else series
    levels = series[np.diff(series, prepend=np.nan) != 0]
    uncoded = levels[~np.isin(np.abs(levels), NINES + REGISTER_ENDS) & (levels != 0)]
    if len(np.unique(uncoded)) < 2:
        return series
    low, high = np.quantile(uncoded, [_TAIL, 1 - _TAIL], method="nearest")
    beyond, span = np.maximum(low - series, series - high), high - low
    # Zero is left out of the range above, so that a dead sensor cannot stretch it. A flow that stops reaches it again.
    stops = (series == 0) & ((levels == 0).sum() > 2) & (abs(low) <= abs(high) / 2)
    return series[(beyond <= span / 4) | stops] if span > 0 else series


def _describe(habits: Habits, i: int, series: Floats, *, wary: bool) -> None:
    low, high = habits.low[i], habits.high[i] = series.min(), series.max()
    if low == high:
        habits.longest_rest[i], habits.stepped[i] = NEVER_FROZEN, True
        return
    steps = np.abs(np.diff(series))
    habits.spread[i], habits.usual_step[i] = series.std(), steps.mean()
    habits.large_step[i] = np.sort(steps[steps > 0])[-3:][0]

    quantum, coarsest = quanta(np.array(max(abs(low), abs(high))))
    divisor = np.gcd.reduce(np.rint(series / quantum).astype(np.int64), initial=int(coarsest))
    habits.resolution[i] = quantum * divisor if divisor > 1 else 0.0

    starts = np.flatnonzero(np.append(True, steps > 0))
    levels, rests = series[starts], np.diff(starts, append=len(series)) - 1
    habits.end_stops[i] = [end if ((levels == end) & (rests > 1)).sum() > 1 else np.nan for end in (low, high)]
    habits.rests_at_zero[i] = ((levels == 0) & (rests > 0)).sum() > (2 if wary else 0)
    elsewhere = np.sort(rests[(levels != 0) & ~np.isin(levels, habits.end_stops[i])])[::-1]
    # The two longest rests may be freezes, unless the signal does little else than rest.
    mostly = (steps == 0).mean() > 0.5
    longest = int(elsewhere[: 3 if wary and not mostly else 1][-1]) if len(elsewhere) else 0
    habits.longest_rest[i] = (3 if wary else 2) * longest + 6
    habits.stepped[i] = mostly or longest > _SETPOINT_REST
