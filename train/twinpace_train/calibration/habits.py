"""Each signal's habits, learnt from data that may itself hold glitches."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from twinpace.screening.habits import NEVER_FROZEN, Habits
from twinpace.screening.limits import quanta
from twinpace.screening.odd_values import NINES, REGISTER_ENDS
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import TOO_LARGE, Floats
from twinpace.signals.recording import Recording

_TAIL = 0.005  # of a signal's lasting levels on either side, which a first look distrusts
_FENCE = 1.5  # spans of the others, within which a brief peak is taken to be real
_MANY_STOPS = 10  # rests at zero, which no sensor that dies and recovers is likely to make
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
            held = unscreened.batch_samples if unscreened and i < len(unscreened.inputs) else 0
            _describe(habits, i, series, wary=unscreened is not None, held=held)
    return habits


def _ordinary(series: Floats, lowest: float | None, highest: float | None) -> Floats:
    """Without stand-ins and brief excursions far from all else. A level counts once, however long it lasts."""
    plausible = np.clip(series, lowest, highest) == series
    series = series[plausible] if plausible.any() else series
    starts = np.flatnonzero(np.diff(series, prepend=np.nan) != 0)
    levels, lengths = series[starts], np.diff(starts, append=len(series))
    suspect = np.isin(np.abs(series), NINES + REGISTER_ENDS) | (series == 0)
    if not len(others := levels[~suspect[starts]]):
        return series
    lasting = median_filter(others, 5, mode="mirror") if len(np.unique(others)) > 5 else others
    low, high = np.quantile(lasting, [_TAIL, 1 - _TAIL], method="nearest")
    # A dead sensor's zero must not stretch the range, and that of a flow or a pump that stops must.
    stops = ((levels == 0) & (lengths > 1)).sum()
    if low == high or stops > _MANY_STOPS or ((levels == 0).sum() > 2 and abs(low) <= abs(high) / 2):
        low, high = (min(low, 0.0), max(high, 0.0)) if (levels == 0).any() else (low, high)
    beyond = np.maximum(low - series, series - high)
    return np.asarray(series[beyond <= np.where(suspect, 1 / 4, _FENCE) * (high - low)])


def _describe(habits: Habits, i: int, series: Floats, *, wary: bool, held: int) -> None:
    """Even when ``wary``, a rest of up to ``held`` samples is believed, since someone may hold an input for a while."""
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
    longest = max(longest, int(elsewhere[elsewhere <= held].max(initial=0)))
    habits.longest_rest[i] = (3 if wary else 2) * longest + 6
    habits.stepped[i] = mostly or longest > _SETPOINT_REST
