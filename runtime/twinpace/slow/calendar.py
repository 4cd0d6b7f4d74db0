"""Inputs made from the clock, for plants that follow a timetable. Training and the gateway both get them here."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.settings.plant import DAY, Plant
from twinpace.signals.arrays import Floats

_THURSDAY = 3  # the weekday of Unix time 0
_ZONE_RULE_STEP = 900.0  # clocks change only on a quarter of an hour


def calendar_size(plant: Plant) -> int:
    return 2 * ("time_of_day" in plant.calendar) + 3 * ("day_of_week" in plant.calendar)


def calendar_inputs(plant: Plant, time: Floats | None, samples: int) -> Floats:
    """(samples, calendar_size) for ``time`` in Unix seconds, on the clock of the plant's time zone.

    Each gives a sine and a cosine; higher harmonics only let a member learn its training weeks by heart. The day of the
    week also gives +1 for a weekend and −1 for a working day.
    """
    if not plant.calendar:
        return np.empty((samples, 0))
    if time is None:
        raise TwinpaceError(f"the model of {plant.name} has calendar inputs, so it needs the time of its samples.")
    days = (time + _zone_offsets(plant, time)) / DAY
    columns = []
    if "time_of_day" in plant.calendar:
        columns += [np.sin(2 * np.pi * (days % 1)), np.cos(2 * np.pi * (days % 1))]
    if "day_of_week" in plant.calendar:
        weekday = (np.floor(days) + _THURSDAY) % 7
        columns += [np.sin(2 * np.pi * weekday / 7), np.cos(2 * np.pi * weekday / 7), np.where(weekday >= 5, 1.0, -1.0)]
    return np.column_stack(columns)


def calendar_from(plant: Plant, start: float | None, samples: int) -> Floats:
    """``calendar_inputs`` for consecutive samples, the first of them at ``start``."""
    return calendar_inputs(plant, None if start is None else start + plant.sample_time * np.arange(samples), samples)


def _zone_offsets(plant: Plant, time: Floats) -> Floats:
    if plant.timezone is None:
        return np.zeros_like(time)
    zone = ZoneInfo(plant.timezone)
    quarters, which = np.unique(time // _ZONE_RULE_STEP, return_inverse=True)
    offsets = [datetime.fromtimestamp(quarter * _ZONE_RULE_STEP, zone).utcoffset() for quarter in quarters]
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])[which]
