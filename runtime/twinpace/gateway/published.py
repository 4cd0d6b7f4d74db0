"""The messages that a gateway publishes at the plant, and the forecasts that it is asked for there."""

import time
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError
from pydantic_core import from_json, to_json

from twinpace.errors import TwinpaceError
from twinpace.gateway.payloads import MAX_PAYLOAD_BYTES
from twinpace.gateway.settings import ForecastSettings
from twinpace.prediction import Prediction
from twinpace.signals.arguments import sequences
from twinpace.signals.arrays import Floats
from twinpace.twin import Twin

VERSION = 1
_MAX_VALUES = 200_000  # of one field of a forecast
_FORECAST_SHARE, _BURST = 0.25, 2.0  # of the gateway's time, and the seconds that can be saved up


def encoded(content: dict[str, Any]) -> bytes:
    return to_json({"v": VERSION} | content, inf_nan_mode="null")


def prediction_fields(twin: Twin, p: Prediction) -> dict[str, Any]:
    """By output, each a number or, in a forecast, a list."""
    fields = {"pred": p.y, "slow": p.slow, "lower": p.lower, "upper": p.upper}
    named = {
        key: dict(zip(twin.outputs, (v if v.ndim == 1 else np.moveaxis(v, -1, 0)).tolist(), strict=True))
        for key, v in fields.items()
    }
    return {"model": twin.version, "quality": p.quality, **named, "weights": p.weights.tolist()}


class _Request(BaseModel):
    v: Literal[1] = 1
    id: str | int | None = Field(None, union_mode="left_to_right")
    u: list[Any] | dict[str, Any]


class Forecaster:
    """Forecasts get a bounded share of the time, so that no client can hold up the predictions."""

    def __init__(self, settings: ForecastSettings) -> None:
        self._settings, self._credit, self._checked = settings, _BURST, time.monotonic()

    def answer(self, twin: Twin, payload: bytes, start: float | None) -> tuple[bytes, bool]:
        """The response, and whether it holds a forecast. ``start`` is the time of the next sample."""
        began, identity = time.monotonic(), None
        self._credit = min(self._credit + _FORECAST_SHARE * (began - self._checked), _BURST)
        try:
            if len(payload) > MAX_PAYLOAD_BYTES:
                raise TwinpaceError(f"the request has more than {MAX_PAYLOAD_BYTES:,} bytes. Ask for less at a time.")
            content = _parsed(payload)
            identity = content.get("id") if len(str(content.get("id"))) <= 200 else None
            if self._credit <= 0:
                raise TwinpaceError("the gateway is busy with forecasts. Ask again in a moment, and less often.")
            if start is None:
                raise TwinpaceError("the gateway has had no sample yet. Ask again after the first prediction.")
            forecast = twin.forecast(self._inputs(twin, content), time=start)
            fields = {"start": start, "sample_time": twin.sample_time} | prediction_fields(twin, forecast)
            return encoded({"id": identity} | fields), True
        except TwinpaceError as error:
            return encoded({"id": identity, "error": str(error)[:500]}), False
        finally:
            self._checked = time.monotonic()
            self._credit -= self._checked - began

    def _inputs(self, twin: Twin, content: dict[str, Any]) -> Floats:
        try:
            given = _Request.model_validate(content).u
        except ValidationError as error:
            fault = error.errors()[0]
            raise TwinpaceError(f"{fault['loc'][0]}: {fault['msg']}. Send an id and the inputs as u.") from None
        limits = self._settings
        most = min(limits.max_horizon * limits.max_batch, _MAX_VALUES // len(twin.outputs))
        u = sequences(given, twin.inputs, most)
        if u.shape[-2] > limits.max_horizon or (u.ndim == 3 and len(u) > limits.max_batch):
            raise TwinpaceError(
                f"this gateway forecasts at most {limits.max_horizon} steps for at most {limits.max_batch} candidates. "
                "Ask for less, or raise 'forecast:' in gateway.yaml."
            )
        return u


def _parsed(payload: bytes) -> dict[str, Any]:
    try:
        if isinstance(content := from_json(payload), dict):
            return content
    except ValueError:
        pass
    raise TwinpaceError('the request is not a JSON object. Send {"id": ..., "u": ...}.')
