"""Signals and times as callers give them, checked and turned into arrays."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.signals.arrays import TOO_LARGE, Floats

Signals = ArrayLike | Mapping[str, Any]
Time = float | datetime | None

MAX_HORIZON, MAX_FORECAST_STEPS = 10_000, 1_000_000
MAX_SKIP = 10**14  # more than all the milliseconds since 1970
_FLOAT = np.dtype(float)
_LAST_TIME = 2.5e11  # Unix seconds, near the end of the year 9999


def sample(values: Signals, names: Sequence[str], kind: str, others: Sequence[str] | None = None) -> Floats:
    """One value for each name; None is NaN. With ``others``, a mapping may leave names out, and may hold those too."""
    plain = type(values) is np.ndarray and values.dtype is _FLOAT
    array: Floats = values if plain else _numbers(values, names, kind, others)  # type: ignore[assignment]
    if array.shape != (len(names),):
        if array.shape == () and len(names) == 1:
            return array.reshape(1)
        raise TwinpaceError(
            f"expected one value for each of the {_described(names, kind)}, and got shape {array.shape}."
        )
    return array


def sequences(values: Signals, names: Sequence[str], most: int = MAX_FORECAST_STEPS) -> Floats:
    """(horizon, inputs) or (batch, horizon, inputs), all finite. A mapping's arrays are broadcast together."""
    array = _numbers(values, names, "inputs", None)
    if array.ndim not in (2, 3) or array.shape[-1] != len(names) or not array.size:
        raise TwinpaceError(
            f"expected (horizon, inputs) or (batch, horizon, inputs) for the {_described(names, 'inputs')}, "
            f"and got shape {array.shape}."
        )
    if array.shape[-2] > MAX_HORIZON or array[..., 0].size > most:
        raise TwinpaceError(
            f"a forecast takes at most {min(MAX_HORIZON, most):,} steps, and {most:,} over all of a batch; "
            f"these inputs have shape {array.shape}. Ask for less at a time."
        )
    if not (usable := np.abs(array) < TOO_LARGE).all():
        *_, step, column = np.argwhere(~usable)[0]
        raise TwinpaceError(f"'{names[column]}' has no value at step {step} of the forecast. Give every input.")
    return array


def count(samples: object) -> int:
    if not (isinstance(samples, Integral) and not isinstance(samples, bool) and 0 <= int(samples) <= MAX_SKIP):
        raise TwinpaceError(f"cannot skip {samples!r} samples. Give a whole number: 0 or more, at most {MAX_SKIP:,}.")
    return int(samples)


def seconds(time: Time) -> float | None:
    if isinstance(time, datetime):
        if time.tzinfo is None:
            raise TwinpaceError(f"the time {time} has no time zone. Give it one, or give Unix seconds.")
        return time.timestamp()
    if time is not None and not (isinstance(time, Real) and 0 <= time < _LAST_TIME):
        raise TwinpaceError(f"{time!r} is not a time. Give Unix seconds, or a datetime with a time zone.")
    return None if time is None else float(time)


def _numbers(values: Any, names: Sequence[str], kind: str, others: Sequence[str] | None) -> Floats:
    named = hasattr(values, "keys") and _is_by_name(values)
    picked = _picked(values, names, kind, others) if named else None
    try:
        if picked is None:
            return np.array(values, float, order="C")
        columns = np.broadcast_arrays(*(np.array(value, float) for value in picked))
        if columns[0].size > MAX_FORECAST_STEPS:
            raise ValueError(f"they come to {columns[0].size:,} steps")
        return np.stack(columns, axis=-1)
    except (TypeError, ValueError, OverflowError) as error:
        raise TwinpaceError(f"the {kind} must be numbers of matching shapes, with NaN for missing: {error}") from None


def _is_by_name(values: Any) -> bool:
    """A pandas row or table with plain positions for labels is an array."""
    return isinstance(values, Mapping) or any(isinstance(key, str) for key in values.keys())  # noqa: SIM118


def _picked(values: Any, names: Sequence[str], kind: str, others: Sequence[str] | None) -> list[Any]:
    if absent := [name for name in names if name not in values]:
        strangers = [str(key) for key in values.keys() if key not in names and key not in (others or ())]  # noqa: SIM118
        if others is None or strangers:
            hint = did_you_mean(absent[0], strangers).replace("Did you mean", "Is it")
            raise TwinpaceError(f"'{absent[0]}' is not among the {kind} given.{hint} Give NaN for a missing value.")
    return [values.get(name) for name in names]


def _described(names: Sequence[str], kind: str) -> str:
    return f"{len(names)} {kind} ({', '.join(names[:8])}{', …' * (len(names) > 8)})"
