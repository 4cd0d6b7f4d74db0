"""A model folder on the workstation: numbered bundles, and in data/ each member's recordings under their hash."""

from dataclasses import dataclass
from pathlib import Path

from twinpace.bundle import Bundle, bundle_path, read_bundle, versions, write_bundle
from twinpace.bundle.contents import MANIFEST, sha256
from twinpace.bundle.folder import locate
from twinpace.errors import TwinpaceError
from twinpace.signals.recording import Recording
from twinpace.system.atomic import write_file
from twinpace_train.member_data import pack_recordings, unpack_recordings


@dataclass(frozen=True)
class Ensemble:
    """A bundle with the recordings that each of its members was trained on."""

    bundle: Bundle
    data: tuple[tuple[Recording, ...], ...]


def model_of(path: Path) -> Path:
    """The model folder that ``path`` is, or that holds it as a bundle."""
    return locate(path).resolve().parent


def load_ensemble(path: Path) -> Ensemble:
    bundle, data = read_bundle(path), []
    for number, member in enumerate(bundle.manifest.members, start=1):
        file = _data_path(model_of(path), member.data)
        content = file.read_bytes() if file.is_file() else None
        if content is None or sha256(content) != member.data:
            raise TwinpaceError(
                f"{file}: the training data of member {number} is {'missing' if content is None else 'damaged'}. "
                "Use the workstation's whole model folder, not a gateway's copy, or start anew with 'fit'."
            )
        try:
            data.append(unpack_recordings(content))
        except ValueError as error:
            raise TwinpaceError(f"{file}: {error}. Upgrade twinpace.") from None
    return Ensemble(bundle, tuple(data))


def check_destination(model: Path) -> None:
    if model.exists() and not model.is_dir():
        raise TwinpaceError(f"{model} is a file. Give a folder for the model.")
    if (model / MANIFEST).exists():
        raise TwinpaceError(f"{model} is one bundle, which never changes. Give its model folder, {model.parent}.")


def save_ensemble(ensemble: Ensemble, model: Path, *, after: int = 0) -> Path:
    """Write the next version, higher than ``after`` too, whole or not at all. Gives its path."""
    check_destination(model)
    for member, recordings in zip(ensemble.bundle.manifest.members, ensemble.data, strict=True):
        file = _data_path(model, member.data)
        if not file.is_file() or sha256(file.read_bytes()) != member.data:
            write_file(file, pack_recordings(recordings))
    while True:
        version = max([after, *versions(model)]) + 1
        try:
            write_bundle(ensemble.bundle.with_version(version), bundle_path(model, version))
        except OSError:
            if version not in versions(model):  # else another process took the number first
                raise
        else:
            return bundle_path(model, version)


def _data_path(model: Path, digest: str) -> Path:
    return model / "data" / f"{digest}.npz"
