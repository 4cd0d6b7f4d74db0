"""The JSON messages between a gateway and the server; docs/messages.md describes them.

Times are Unix seconds on the plant's sample grid. Row numbers never travel: they restart when a gateway loses its
state. Unknown fields are ignored, so that either side can be upgraded first.
"""

import hashlib
import json
import math
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationError,
    field_validator,
    model_serializer,
    model_validator,
)

from twinpace.errors import TwinpaceError
from twinpace.settings.plant import Name, Plant
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording

if TYPE_CHECKING:
    from twinpace import Evidence, Prediction, Verdict

PROTOCOL = 1
MAX_MESSAGE_BYTES = 60_000  # under the 64 KB of the strictest hosted broker
MAX_VERSION = 1_000_000
CHUNK_BYTES = 32_768
CHUNKS_PER_REQUEST = 8
_VALUES_PER_MESSAGE = 2000  # each is at most 25 characters
PREDICTED = ("y", "slow", "lower", "upper")  # the fields of a prediction that travel with its sample
_MAX_TEXT = 2000
_MAX_SIGNALS = 8

RecordId = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{32}$")]
Sha256 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
Word = Annotated[str, StringConstraints(pattern=r"^[a-z_]{1,40}$")]
Text = Annotated[str, StringConstraints(max_length=_MAX_TEXT)]
Time = Annotated[float, Field(ge=-1e10, le=1e11)]
Version = Annotated[int, Field(ge=0, le=MAX_VERSION)]
Count = Annotated[int, Field(ge=0, lt=2**63)]


class NewerProtocolError(TwinpaceError):
    """The sender runs a later twinpace. The message may be sound, so it must not be acknowledged."""


def new_id() -> str:
    """A random record id. A counter would repeat after lost state or a restored disk image, and lose an alert."""
    return secrets.token_hex(16)


def layout_of(plant: Plant) -> str:
    """A short hash of the signals' names and order and the sample time: what gives uploaded numbers their meaning."""
    return hashlib.sha256(json.dumps([plant.inputs, plant.outputs, float(plant.sample_time)]).encode()).hexdigest()[:16]


def pack_prediction(prediction: "Prediction") -> bytes:
    """For each of PREDICTED, every output as a little-endian float32."""
    with np.errstate(over="ignore"):
        return np.array([getattr(prediction, field) for field in PREDICTED], "<f4").tobytes()


def prediction_bytes(plant: Plant) -> int:
    return 4 * len(PREDICTED) * len(plant.outputs)


def unpack_predictions(packed: bytes, rows: int, plant: Plant) -> Floats | None:
    """(rows, PREDICTED, outputs). None unless that is what ``packed`` holds."""
    if len(packed) != rows * prediction_bytes(plant):
        return None
    return np.frombuffer(packed, "<f4").reshape(rows, len(PREDICTED), -1)


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64")

    @field_validator("message", mode="before", check_fields=False)
    @classmethod
    def _shorten(cls, text: object) -> object:
        return text[:_MAX_TEXT] if isinstance(text, str) else text

    @field_validator("fit", "previous_fit", "error_score", "input_score", "shift", mode="before", check_fields=False)
    @classmethod
    def _undefined_is_null(cls, number: object) -> object:
        return None if isinstance(number, float) and not math.isfinite(number) else number


class Message(_Part):
    kind: ClassVar[str]  # the topic's last level
    v: Literal[1] = 1

    def encode(self) -> bytes:
        payload = self.model_dump_json().encode()
        # A broker drops the connection over an oversized packet, and paho would resend it for ever.
        if len(payload) > MAX_MESSAGE_BYTES:
            raise TwinpaceError(f"a {self.kind} message of {len(payload):,} bytes is over {MAX_MESSAGE_BYTES:,}.")
        return payload


class Record(Message):
    """A message that stays in the gateway's outbox until the server acknowledges its ``id``."""

    id: RecordId


class PlantStatus(_Part):
    plant: Name
    version: Version
    digest: Sha256
    newest: Version  # the highest version ever installed, even if it was rolled back
    probation: bool = False
    verdict: Word | None = None
    fit: float | None = None
    last_sample: Time | None = None
    dropped: Count = 0  # samples and records that had to be given up before the server had them
    alarm: bool | None = None  # whether one is up. A gateway of 0.1 gives neither this nor the next.
    sample_time: float | None = Field(None, ge=0.001, le=1e6)

    @model_serializer(mode="wrap")
    def _as_it_came(self, plain: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {k: value for k, value in plain(self).items() if value is not None or k not in ("alarm", "sample_time")}


class Status(Message):
    """Retained. The last will is ``Status(online=False)``."""

    kind = "status"
    online: bool
    software: Annotated[str, StringConstraints(max_length=64)] = ""
    plants: tuple[PlantStatus, ...] = ()
    upload: Word = "episodes"  # as in gateway.yaml


class Signal(_Part):
    name: Annotated[str, StringConstraints(max_length=512)]
    chart: Word
    share: float
    shift: float | None

    @classmethod
    def largest(cls, evidence: Iterable["Evidence"]) -> tuple[Self, ...]:
        strongest = sorted(evidence, key=lambda signal: -signal.share)[:_MAX_SIGNALS]
        return tuple(cls(name=s.name, chart=s.chart, share=s.share, shift=s.shift) for s in strongest)


class Finding(Message):
    """The verdict on one batch."""

    kind = "verdict"
    verdict: Word
    time: Time  # of the batch's last sample
    onset: Time | None = None
    version: Version
    digest: Sha256
    message: Text = ""
    fit: float | None = None
    error_score: float | None = None
    input_score: float | None = None
    signals: tuple[Signal, ...] = Field((), max_length=_MAX_SIGNALS)

    @classmethod
    def of(cls, verdict: "Verdict", *, time: float, sample_time: float, version: int, digest: str) -> "Finding":
        """``time`` is that of the sample ``verdict.row``."""
        return Finding(
            verdict=verdict.verdict,
            time=time,
            onset=None if verdict.onset is None else time - (verdict.row - verdict.onset) * sample_time,
            version=version,
            digest=digest,
            message=verdict.message,
            fit=verdict.fit,
            error_score=verdict.error_score,
            input_score=verdict.input_score,
            signals=Signal.largest(verdict.signals),
        )


class Alert(Record):
    """An episode opens or changes its cause or, with ``recovered``, ends."""

    kind = "alert"
    finding: Finding
    recovered: bool = False


class AlarmChange(Record):
    """An alarm is raised or cleared. It asks nothing of the server, and a server of 0.1 never answers it."""

    kind = "alarm"
    state: Literal["raised", "cleared"]
    time: Time
    onset: Time
    version: Version
    message: Text = ""
    signals: tuple[Signal, ...] = Field((), max_length=_MAX_SIGNALS)


class Samples(Record):
    """Consecutive samples from ``start``. A row holds the inputs, then the outputs; null is missing."""

    kind = "samples"
    layout: Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{16}$")]
    start: Time
    sample_time: float = Field(ge=0.001, le=1e6)
    rows: tuple[tuple[float | None, ...], ...] = Field(min_length=1)
    predicted: bytes = b""  # what was published for each row, by ``pack_prediction``

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if len(self.rows[0]) < 2 or len({len(row) for row in self.rows}) > 1:
            raise ValueError("every row needs one value for each input and output")
        return self

    @staticmethod
    def most_rows(plant: Plant) -> int:
        """An output's prediction takes less room than one more value."""
        return max(_VALUES_PER_MESSAGE // (len(plant.signals) + len(plant.outputs) + 1), 1)

    @classmethod
    def split(cls, plant: Plant, recording: Recording, predicted: Sequence[bytes] = ()) -> Iterator["Samples"]:
        """``recording``, which must have times, as records that fit the size limit. Empty stretches are left out."""
        if recording.time is None:
            raise TwinpaceError("samples without times cannot be uploaded.")
        values = np.hstack([recording.u, recording.y])
        step = cls.most_rows(plant)
        for first in range(0, len(values), step):
            block = values[first : first + step]
            if np.isfinite(block).any():
                yield cls(
                    id=new_id(),
                    layout=layout_of(plant),
                    start=float(recording.time[first]),
                    sample_time=plant.sample_time,
                    rows=tuple(tuple(x if math.isfinite(x) else None for x in row) for row in block.tolist()),
                    predicted=b"".join(predicted[first : first + step]),
                )


class Report(Record):
    """What became of a model: ``installed`` is followed by ``kept`` or ``rolled_back``."""

    kind = "report"
    version: Version
    outcome: Literal["installed", "kept", "rolled_back", "refused"]
    reason: Word | None = None
    message: Text = ""
    fit: float | None = None
    previous_fit: float | None = None


class ChunkRequest(Message):
    kind = "fetch"
    sha256: Sha256
    offset: Count
    count: int = Field(CHUNKS_PER_REQUEST, ge=1, le=CHUNKS_PER_REQUEST)


class Ack(Message):
    """The server has ``ids`` on disk and will never take ``rejected``. Both leave the outbox."""

    kind = "ack"
    ids: tuple[RecordId, ...] = ()
    rejected: tuple[RecordId, ...] = ()


class Offer(Message):
    """A model for one plant. The signature covers every field above it; ``gateway`` None means any gateway."""

    kind = "offer"
    gateway: Name | None
    plant: Name
    version: Version
    digest: Sha256  # of the bundle
    size: Count  # of its packed form
    sha256: Sha256  # of its packed form
    probation: bool
    key: Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{16}$")] | None = None
    signature: Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{128}$")] | None = None


class Chunk(Message):
    kind = "chunk"
    sha256: Sha256
    offset: Count
    data: bytes = Field(min_length=1, max_length=CHUNK_BYTES)


UP: Mapping[str, type[Message]] = {
    m.kind: m for m in (Status, Finding, Alert, AlarmChange, Samples, Report, ChunkRequest)
}
DOWN: Mapping[str, type[Message]] = {m.kind: m for m in (Ack, Offer, Chunk)}

AnyMessage = TypeVar("AnyMessage", bound=Message)


def decode(kinds: Mapping[str, type[AnyMessage]], kind: str, payload: bytes) -> AnyMessage:
    """The message of a topic's ``kind``, among ``UP`` or ``DOWN``. Anything unfit raises TwinpaceError."""
    if kind not in kinds:
        raise TwinpaceError(f"{kind[:40]!r} is not a kind of message that this side takes.")
    if len(payload) > MAX_MESSAGE_BYTES:
        raise TwinpaceError(f"a {kind} message of {len(payload):,} bytes is over {MAX_MESSAGE_BYTES:,}.")
    try:
        return kinds[kind].model_validate_json(payload)
    except ValidationError as error:
        raise _explain(kind, error.errors()) from None


def _explain(kind: str, faults: list[Any]) -> TwinpaceError:
    for fault in faults:
        if fault["loc"] == ("v",) and isinstance(fault["input"], int) and fault["input"] > PROTOCOL:
            return NewerProtocolError(
                f"the {kind} message is of protocol {fault['input']}, and this twinpace knows {PROTOCOL}. Upgrade it."
            )
    place = ".".join(map(str, faults[0]["loc"])) or "payload"
    return TwinpaceError(f"malformed {kind} message ({place}: {faults[0]['msg']}).")
