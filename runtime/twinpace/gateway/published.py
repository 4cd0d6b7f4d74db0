"""The messages that a gateway publishes at the plant, and the forecasts that it is asked for there."""

import time
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, ValidationError
from pydantic_core import from_json, to_json

from twinpace.errors import TwinpaceError
from twinpace.gateway.settings import ForecastSettings
from twinpace.gateway.sources.tags import MAX_PAYLOAD_BYTES
from twinpace.link.connection import Message
from twinpace.prediction import Prediction
from twinpace.signals.arguments import sequences
from twinpace.signals.arrays import Floats
from twinpace.twin import Twin

VERSION = 1
INTERRUPTED = (
    "the connection to the broker broke over this request. Ask again. If that repeats, the broker may not take so "
    "large an answer: ask for less, and give its limit as max_packet_size in gateway.yaml."
)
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
    doubts = {"quality": p.quality, "unbelieved": p.unbelieved, "reset": p.reset}
    return {"model": twin.version, **doubts, **named, "weights": p.weights.tolist()}


class _Request(BaseModel):
    v: Literal[1] = 1
    id: str | int | None = Field(None, union_mode="left_to_right")
    u: list[Any] | dict[str, Any]


class Answer(NamedTuple):
    identity: object
    payload: bytes
    has_forecast: bool


def refusal(identity: object, cause: str) -> Answer:
    return Answer(identity, encoded({"id": identity, "error": cause[:500]}), False)


class Forecaster:
    """Forecasts get a bounded share of the time, so that no client can hold up the predictions."""

    def __init__(self, settings: ForecastSettings) -> None:
        self._settings, self._credit, self._checked = settings, _BURST, time.monotonic()

    def answer(self, twin: Twin, request: Message, start: float | None, room: int) -> Answer:
        """``start`` is the time of the next sample, and ``room`` the bytes of the largest answer that can be sent."""
        began, identity, payload = time.monotonic(), None, request.payload
        self._credit = min(self._credit + _FORECAST_SHARE * (began - self._checked), _BURST)
        try:
            if len(payload) > MAX_PAYLOAD_BYTES:
                raise TwinpaceError(f"the request has more than {MAX_PAYLOAD_BYTES:,} bytes. Ask for less at a time.")
            content = _parsed(payload)
            identity = content.get("id") if len(str(content.get("id"))) <= 200 else None
            if request.repeated:
                # If it was this request that broke the connection or the process, it must not do so again.
                raise TwinpaceError(INTERRUPTED)
            if self._credit <= 0:
                raise TwinpaceError("the gateway is busy with forecasts. Ask again in a moment, and less often.")
            if start is None:
                raise TwinpaceError("the gateway has had no sample yet. Ask again after the first prediction.")
            forecast = twin.forecast(self._inputs(twin, content), time=start)
            fields = {"start": start, "sample_time": twin.sample_time} | prediction_fields(twin, forecast)
            if len(response := encoded({"id": identity} | fields)) > room:
                raise TwinpaceError(
                    f"the answer has {len(response):,} bytes, and the broker takes {room:,}. Ask for less at a time, "
                    "or raise max_packet_size there and in gateway.yaml."
                )
            return Answer(identity, response, True)
        except TwinpaceError as error:
            return refusal(identity, str(error))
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
