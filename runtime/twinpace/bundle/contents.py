"""A bundle in memory, verified against its hashes."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from twinpace.bundle.compatibility import stored_plant, with_habits
from twinpace.bundle.manifest import FORMAT, Manifest
from twinpace.bundle.packing import Arrays, unpack_arrays
from twinpace.errors import TwinpaceError
from twinpace.settings.plant import Plant

MANIFEST = "manifest.json"
CALIBRATION = "calibration.npz"
MAX_BUNDLE_BYTES = 256 << 20


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def damaged(origin: str, cause: str) -> TwinpaceError:
    return TwinpaceError(f"{origin}: the bundle is damaged or incomplete: {cause}. Copy it again from the workstation.")


@dataclass(frozen=True)
class Bundle:
    manifest: Manifest
    files: Mapping[str, bytes] = field(repr=False)
    origin: str = field(default="model", compare=False)

    @classmethod
    def from_files(cls, files: Mapping[str, bytes], origin: str = "model") -> "Bundle":
        if sum(map(len, files.values())) > MAX_BUNDLE_BYTES:
            raise TwinpaceError(f"{origin}: larger than the {MAX_BUNDLE_BYTES >> 20} MiB that a bundle may have.")
        manifest = parse_manifest(files.get(MANIFEST), origin)
        needed = {CALIBRATION, *(name for member in manifest.members for name in (member.network, member.arrays))}
        for name in sorted(needed | set(manifest.files)):
            if name not in files:
                raise damaged(origin, f"{name} is missing")
            if sha256(files[name]) != manifest.files.get(name):
                raise damaged(origin, f"{name} does not match its hash")
        return cls(manifest, {name: files[name] for name in (MANIFEST, *manifest.files)}, origin)

    @classmethod
    def sealed(cls, manifest: Manifest, files: Mapping[str, bytes]) -> "Bundle":
        """A bundle of ``files`` whose manifest has all its hashes filled in."""
        hashes = {name: sha256(content) for name, content in sorted(files.items()) if name != MANIFEST}
        needed, plant = stored_plant(manifest.plant)
        content = manifest.model_dump(mode="json") | {"format": needed, "plant": plant, "files": hashes}
        content["sha256"] = _own_hash(content)
        return cls.from_files({**files, MANIFEST: json.dumps(content, indent=1).encode() + b"\n"})

    @property
    def plant(self) -> Plant:
        return self.manifest.plant

    @property
    def version(self) -> int:
        return self.manifest.version

    @property
    def digest(self) -> str:
        """Covers every file, through the hashes in the manifest."""
        return self.manifest.sha256

    def with_version(self, version: int) -> "Bundle":
        return Bundle.sealed(self.manifest.model_copy(update={"version": version}), self.files)

    def arrays(self, name: str) -> Arrays:
        return unpack_arrays(self.files[name])

    def calibration(self) -> Arrays:
        """Everything that depends on the ensemble as a whole, whichever release worked it out."""
        arrays = self.arrays(CALIBRATION)
        if "habits.low" in arrays:
            return arrays
        return with_habits(arrays, [self.arrays(member.arrays) for member in self.manifest.members])


def parse_manifest(text: bytes | None, origin: str) -> Manifest:
    if text is None:
        raise damaged(origin, f"{MANIFEST} is missing")
    try:
        content = json.loads(text)
        newer = content["format"] > FORMAT
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged(origin, f"{MANIFEST} cannot be read") from None
    if newer:
        raise TwinpaceError(
            f"{origin}: the bundle has format {content['format']}, newer than the format {FORMAT} "
            "that this twinpace reads. Upgrade twinpace on this machine."
        )
    if content.get("sha256") != _own_hash(content):
        raise damaged(origin, f"{MANIFEST} was edited or does not match its hash")
    try:
        return Manifest.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        raise damaged(origin, f"{MANIFEST}, {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None


def _own_hash(content: dict[str, Any]) -> str:
    return sha256(json.dumps(content | {"sha256": ""}, sort_keys=True).encode())
