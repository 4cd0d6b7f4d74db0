"""The changes of unit that a re-configured tag brings, and where each would put a signal's values."""

from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Floats


class Conversion(NamedTuple):
    """wrong = factor × right + offset. Results within ``margin`` training ranges of that range could be real."""

    words: str
    factor: float
    offset: float = 0.0
    margin: float = 10.0


_KELVIN = 273.15
_WARMEST_WEATHER = 60.0  # a summer's °C must not pass for a winter's °F
_WARM_WATER = 80.0  # an input that is never below this, and moves widely, is likelier a load than a temperature
_THOUSANDTH = Conversion("1,000 times too small, as with MW for kW", 1e-3, margin=0.0)
_TENFOLD = Conversion("10 times too large, as with a lost decimal point", 10.0)
_FAHRENHEIT = Conversion("in °F, not °C", 1.8, 32.0, margin=2.0)
_CELSIUS = Conversion("in °C, not K", 1.0, -_KELVIN, margin=1.0)
CONVERSIONS = (
    Conversion("1,000 times too large, as with W for kW", 1e3),
    _THOUSANDTH,
    Conversion("in K, not °C", 1.0, _KELVIN, margin=2.0),
    _CELSIUS,
    _FAHRENHEIT,
    _TENFOLD,
    Conversion("100 times too large, as with kPa for bar", 100.0),
    Conversion("3,600 times too large, as with a rate per hour for one per second", 3600.0),
    Conversion("a million times too large, as with W for MW", 1e6),
)


def wrong_unit_bands(low: float, high: float) -> Floats:
    """(conversions, 2): the values that only a wrong unit explains for this training range. NaN where none do."""
    span, bands = high - low, np.full((len(CONVERSIONS), 2), np.nan)
    for band, conversion in zip(bands, CONVERSIONS, strict=True):
        first, last = (conversion.factor * end + conversion.offset for end in (low - span / 8, high + span / 8))
        above, below = high + conversion.margin * span, low - conversion.margin * span
        if conversion.offset and _starts_from_zero(low, high):
            continue
        if conversion is _THOUSANDTH:
            band[:] = (low / 2000, high / 500) if low > high / 10 else np.nan  # else the signal itself comes near zero
        elif conversion is _CELSIUS:
            band[:] = (first, min(last, below)) if low > _KELVIN - _WARMEST_WEATHER else np.nan
        elif conversion.offset:
            band[:] = max(first, above, _WARMEST_WEATHER), last
        elif low * conversion.factor > above and (conversion.factor >= 1000 or low > high / 2):  # loads can grow
            band[:] = max(first, above), last
    return bands if span > 0 else np.full_like(bands, np.nan)


def is_convertible(low: float, high: float, output: bool) -> list[bool]:
    """For each conversion: whether a step that it undoes exactly is likelier a change of unit than a real one.

    Weather and loads that start from near zero really do grow tenfold, and an input that is not believed costs answers.
    """
    lively = low < high / 10
    celsius = high > _WARMEST_WEATHER / 2 and (output or low < _WARM_WATER)
    exceptions = {_TENFOLD: output or not lively, _THOUSANDTH: not lively, _FAHRENHEIT: celsius}
    exceptions |= {own: False for own in CONVERSIONS if own.offset and _starts_from_zero(low, high)}
    return [bool(exceptions.get(conversion, True)) for conversion in CONVERSIONS]


def _starts_from_zero(low: float, high: float) -> bool:
    """As sunshine and loads do. Such a signal is no temperature, and may well step by 273."""
    return abs(low) < high / 30


def likely_conversion(values: Floats, low: float, high: float) -> Conversion | None:
    """The conversion whose undoing puts most of ``values`` nearest to the training range's middle, if it fits."""
    span, middle = high - low, (low + high) / 2
    misses = [float(np.median(np.abs((values - c.offset) / c.factor - middle))) for c in CONVERSIONS]
    best = int(np.argmin(misses))
    return CONVERSIONS[best] if misses[best] < span else None
