"""The schema of manifest.json."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from twinpace.settings.plant import Plant

FORMAT = 2
MAX_MEMBERS = 64

FileName = Annotated[str, StringConstraints(pattern=r"^[a-z0-9][a-z0-9-]{0,62}\.(onnx|npz)$")]
Sha256 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class MemberEntry(_Record):
    network: FileName
    """The ONNX graph (u, state) → (y, next_state), in standardised units."""
    arrays: FileName
    """Its scaling, its weights and its reference vectors."""
    samples: int
    held_out_fit: float | None
    input_ucl: float = Field(gt=0)
    data: Sha256
    """Names the training data, which stays on the workstation."""


class Manifest(_Record):
    format: int
    version: int = Field(ge=1, le=10**9)
    plant: Plant
    members: tuple[MemberEntry, ...] = Field(min_length=1, max_length=MAX_MEMBERS)
    error_ucl: float = Field(gt=0)
    files: dict[FileName, Sha256]
    sha256: str = ""
    """Of all the other keys, as JSON with sorted keys."""
