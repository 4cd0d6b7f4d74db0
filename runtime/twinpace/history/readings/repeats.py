"""A signal's readings in order of time. Two values for one time are explained, decided by a setting, or refused."""

from datetime import UTC, datetime

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.grid import MICRO
from twinpace.history.read_report import ReadReport
from twinpace.history.readings.file import HistoryFile, Series
from twinpace.signals.arrays import TOO_LARGE, Flags, Floats, Integers

_MINUTE = 60 * MICRO
_DECIDE = "set history.repeated_times to first or last to keep one of them"


def in_order(file: HistoryFile, name: str, series: Series, report: ReadReport) -> Series:
    """``series`` is in the order in which it was logged."""
    stamps, values = series
    steps = np.diff(stamps)
    if (steps > 0).all():
        return series
    order = np.argsort(stamps, kind="stable")
    stamps, values = stamps[order], values[order]
    same, policy = stamps[1:] == stamps[:-1], file.request.settings.repeated_times
    turn = file.when(int(series.stamps[(steps < 0).argmax() + 1]))
    if not policy and _lacks_half_of_day(file, series.stamps):
        raise TwinpaceError(
            f"{file.path}: its times go back by twelve hours at {turn}. "
            "Export them with AM and PM, or with 24 hours. If they are right, set history.repeated_times to last."
        )
    if not policy and not same.any() and _are_stacked(series, values):
        raise TwinpaceError(
            f"{file.path}: '{name}' goes back to {turn}, and runs "
            "through the same period with other values. Put each series in a file of its own, or name the column that "
            "tells them apart with history.tag_column. If they are one series, set history.repeated_times to last."
        )
    good = np.flatnonzero(np.isfinite(values))
    differ = (np.diff(stamps[good]) == 0) & ~np.isclose(values[good[1:]], values[good[:-1]], rtol=1e-7, atol=0)
    earlier, later = good[:-1][differ], good[1:][differ]
    if len(earlier) and policy:
        report.count(f"readings that share a time with the {policy}, which is kept", len(earlier), name)
    elif len(earlier):
        adjacent = bool((order[later] - order[earlier] == later - earlier).all())
        autumn = file.has_unzoned_times and all(map(_is_autumn_night, stamps[earlier[:1000]].tolist()))
        if autumn or not (adjacent and _within_a_tick(stamps, same)):
            cause = _cause(file, stamps, len(earlier), autumn=autumn)
            raise TwinpaceError(
                f"{file.path}: '{name}' is both {values[earlier[0]]:.10g} and {values[later[0]]:.10g} at "
                f"{file.when(int(stamps[earlier[0]]))}, and has {len(earlier):,} such "
                f"repeat{'s' * (len(earlier) > 1)}. {cause}"
            )
        what = "readings replaced by a later one with the same time, as the stamps are too coarse to part them"
        report.count(what, len(earlier), name, warn=True)
    report.count("duplicate readings dropped", same.sum() - len(earlier))
    kept = np.append(True, ~same) if policy == "first" else np.append(~same, True)
    return Series(stamps[kept], values[kept])


def _lacks_half_of_day(file: HistoryFile, stamps: Integers) -> bool:
    """Whether the times go back only now and then, and mostly as from 12:55 to 01:00 of the same day."""
    if not 0 < 3 * len(back := np.flatnonzero(np.diff(stamps) < 0)) < len(stamps):
        return False
    steps = [(file.moment(int(stamps[k])), file.moment(int(stamps[k + 1]))) for k in back[:100]]
    return 2 * sum(a.date() == b.date() and 11 <= a.hour <= 12 and 1 <= b.hour <= 2 for a, b in steps) > len(steps)


def _are_stacked(logged: Series, by_time: Floats) -> bool:
    """Whether a few long runs, each smooth in itself, would give a zigzag if they were merged."""
    own, merged = (np.abs(np.diff(values[np.abs(values) < TOO_LARGE])) for values in (logged.values, by_time))
    few_runs = len(own) >= 10 and np.mean(np.diff(logged.stamps) < 0) < 0.1
    return bool(few_runs and merged.sum() > 3 * own.sum() and np.mean(merged > 3 * own.mean()) > 0.1)


def _within_a_tick(stamps: Integers, same: Flags) -> bool:
    """Whether two readings can well fall within the stamps' resolution: in a log of changes, or at about that rate."""
    gaps = np.diff(stamps)[~same]
    if not len(gaps) or same.mean() > 0.3:
        return False
    tick, usual = _MINUTE if not (stamps % _MINUTE).any() else MICRO, np.median(gaps)
    return bool(usual <= 2 * tick or np.mean(np.abs(gaps - usual) <= 0.15 * usual) < 0.8)


def _is_autumn_night(stamp: int) -> bool:
    """Whether some country's clocks go back in that hour: Europe's, North America's or Australia's."""
    moment = datetime.fromtimestamp(stamp / MICRO, UTC)
    week = (moment.month == 10 and moment.day > 24) or (moment.month in (4, 11) and moment.day < 8)
    return week and moment.weekday() == 6 and 1 <= moment.hour <= 3


def _cause(file: HistoryFile, stamps: Integers, count: int, *, autumn: bool) -> str:
    if autumn:
        return f"The clocks went back that night. Set timezone, or {_DECIDE}."
    if count < 0.2 * len(stamps):
        return f"The logger's clock may have been set back, or a value corrected. Remove the wrong rows, or {_DECIDE}."
    return (
        "Either the file holds several series, or its times lack their finer part. Name the columns that tell the "
        f"series apart with history.tag_column, export the times in full, or {_DECIDE}."
    )
