"""What a signal's statistics give away: stand-ins, a stuck sensor, a counter, a log too fast for the sample time."""

import re
from typing import NamedTuple

from twinpace.history.names import words
from twinpace.history.samples.signal_stats import SignalStats
from twinpace.settings.duration import format_duration
from twinpace.settings.history import SignalSettings

_USUAL_STAND_INS = {999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 888.8, 88.8, 99.9, 32767, 32768, 65535}
_USUAL_STAND_INS |= {3276.7, 3276.8, 6553.5, 6999, 7999, 2147483647, 2147483648}
_LIMITS = (0, 1, 100)  # at which valves, pumps and switches rightly rest
_COUNTED = re.compile(r"\b(energ\w*|[kmg]?wh|[mg]j|volum\w*|m ?3|total\w*|count\w*|meter|\w*zähler\w*|hours|pulses)\b")


class StandIn(NamedTuple):
    """One that is not ``sure`` could also be the end of the sensor's range, or a setpoint."""

    value: float
    times: int
    sure: bool


def stand_ins(stats: SignalStats) -> list[StandIn]:
    """Extremes that look like a logger's code for a missing value."""
    ends = {sign * own[0]: own for sign, own in zip((1, -1), stats.extremes.tolist(), strict=True) if own[1]}
    found = []
    for value, (extreme, count, following, following_count) in ends.items():
        usual = abs(value) in _USUAL_STAND_INS
        without = {other: own[1] for other, own in ends.items() if other == value or abs(other) in _USUAL_STAND_INS}
        rest, mean, spread = stats.moments(without)
        distance = abs(value - mean)
        strange = count > 2 and value != 0 and rest > count and distance > 50 * spread > 1e-4 * distance
        # A measured quantity thins out towards its extremes. A pile at the very end, far from the rest, is not one.
        piled = count >= 5 * following_count > 0 and rest > 4 * count and value not in _LIMITS
        apart = spread > 0 and (distance > 4 * spread or following - extreme > spread)
        if (sure := strange or (usual and (not rest or distance > 5 * spread))) or (piled and apart):
            found.append(StandIn(value, int(count), sure))
    return found


def suspicions(stats: SignalStats) -> list[str]:
    """Sentences that lack the signal's name."""
    if not stats["good"]:
        return ["has no valid value."]
    found = [
        f"has {value:.10g}, which looks like a stand-in for missing, {count:,} time{'s' * (count > 1)}. If it is one, "
        "list it under history.missing."
        for value, count, _ in stand_ins(stats)
    ]
    if stats.lowest == stats.highest and stats["good"] > 1 and not found:
        found.append(f"is stuck at {stats.lowest:g} throughout.")
    elif stats.lowest < stats.highest and stats["longest_run"] >= max(100, min(0.1 * stats["good"], 1500)):
        found.append(f"may be stuck: it keeps one value for {stats['longest_run'] + 1:,.0f} readings.")
    return found


def is_counter(stats: SignalStats, name: str = "") -> bool:
    """It all but never falls. Over a few readings that is true of a warming tank too, so more is asked of them."""
    if stats["rises"] < 5 or stats["falls"] > 0.05 * stats["rises"]:
        return False
    long = stats["rises"] >= 200 and stats["falls"] <= 0.01 * stats["rises"]
    return (
        long
        or stats.lowest > 1000 * (stats.highest - stats.lowest) / stats["rises"] > 1000
        or bool(_COUNTED.search(words(name)))
    )


def is_aliased(stats: SignalStats, sample_time: float) -> bool:
    """It is logged several times a sample, and moves so fast that one reading says little about the others."""
    spacing, (count, _, spread) = stats.spacing(0.5), stats.moments({})
    if not 0 < 2 * spacing <= 1.01 * sample_time or not spread:
        return False
    return stats["squared_steps"] / count * min(sample_time / spacing, 10) > spread**2


def preparation_warnings(
    stats: SignalStats, own: SignalSettings, sample_time: float | None, max_age: float | None
) -> list[str]:
    """Where the readings do not suit what ``own`` does to them. ``sample_time`` is None for data without times."""
    found = []
    if own.rate_per and stats["falls"]:
        found.append(
            f"falls {stats['falls']:,.0f} time{'s' * (stats['falls'] > 1)}. Its rate is missing there"
            + (", unless it rolled over." if own.rollover else ". If the counter rolls over, set rollover.")
        )
    if own.rollover and stats.highest > own.rollover:
        found.append(f"counts up to {stats.highest:.10g}, which is beyond its rollover. Correct that.")
    if not own.rate_per and is_counter(stats):
        found.append("only rises, like a counter. If it is one, give it rate_per under history.signals.")
    if sample_time is None:
        return found
    held = (max_age if own.max_age is None else own.max_age) or 0
    if own.rate_per and stats.share_of_gaps(held + 1.5 * sample_time, float("inf")) > 0.3:
        found.append("is read too seldom to give a rate for each sample. Set its max_age, or a longer sample_time.")
    elif own.average and not own.rate_per and not stats.is_regular() and not stats.repeats_within(sample_time):
        found.append("seems to be logged on change. Its average counts readings, and not how long each lasted.")
    elif not own.average and not own.rate_per and not own.states and is_aliased(stats, sample_time):
        found.append(
            f"is logged every {format_duration(round(stats.spacing(0.5), 3))} and moves within a sample, which takes "
            "only one reading. For their mean, give it 'average: true' under history.signals."
        )
    return found
