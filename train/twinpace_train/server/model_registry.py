"""The server's models: a model folder for each plant of each gateway, and the signed packages made from them."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from twinpace.bundle import Bundle, bundle_path, read_bundle, versions
from twinpace.bundle.contents import MANIFEST, parse_manifest
from twinpace.bundle.manifest import Manifest
from twinpace.errors import TwinpaceError
from twinpace.link.messages import MAX_VERSION, Offer
from twinpace.link.signing import sign
from twinpace.system.atomic import remove_folder, write_file
from twinpace.system.paths import folder_name
from twinpace_train.life_cycle.memory import Memory
from twinpace_train.life_cycle.policy import Policy
from twinpace_train.model_folder import Ensemble, save_ensemble
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import Key

log = logging.getLogger(__name__)

_MEMORY = "memory.npz"


class ModelRegistry:
    """Only routine versions are ever deleted. The folders under ``models:`` in server.yaml are only read."""

    def __init__(self, settings: ServerSettings) -> None:
        self._store, self._seeds = settings.store, settings.models
        self._manifests: dict[Path, Manifest] = {}

    def folder(self, key: Key) -> Path:
        return self._store / "models" / folder_name(key.gateway) / folder_name(key.plant)

    def bundles(self, key: Key) -> Iterator[tuple[Path, Manifest]]:
        """Every bundle that the plant may be running: its own, then those of its name among the seeds. Newest first."""
        for model in (self.folder(key), *self._seeds):
            paths = [model] if (model / MANIFEST).is_file() else [bundle_path(model, v) for v in versions(model)]
            for path in reversed(paths):
                with suppress(OSError, TwinpaceError):
                    if (manifest := self._manifest(path, lasting=model in self._seeds)).plant.name == key.plant:
                        yield path, manifest

    def find(self, key: Key, digest: str) -> tuple[Path, Manifest] | None:
        return next((entry for entry in self.bundles(key) if entry[1].sha256 == digest), None)

    def memory(self, key: Key) -> bytes | None:
        """The life cycle's memory of the plant, unless it has none yet or that is damaged."""
        path = self.folder(key) / _MEMORY
        content = path.read_bytes() if path.is_file() else None
        try:
            if content is not None:
                Memory.unpacked(content)
        except TwinpaceError as error:
            raise TwinpaceError(f"{path}: {error}") from None
        except (ValueError, KeyError):
            log.warning("%s is damaged, and is set aside. The plant's past seasons will be learnt again.", path)
            path.replace(path.with_suffix(".damaged"))
            return None
        return content

    def remember(self, key: Key, memory: bytes) -> None:
        write_file(self.folder(key) / _MEMORY, memory)

    def thin_out(self, key: Key, policy: Policy) -> None:
        """Delete the routine versions that ``policy``, which is on record, has given up."""
        for version in policy.thinned:
            remove_folder(bundle_path(self.folder(key), version))

    def add(self, key: Key, ensemble: Ensemble, newest: int) -> Bundle:
        """Keep ``ensemble`` under a version higher than any that the gateway has seen."""
        if newest >= MAX_VERSION:
            raise TwinpaceError(
                f"{key.gateway} reports version {newest:,}, the highest there is. Reset its state folder."
            )
        return read_bundle(save_ensemble(ensemble, self.folder(key), after=newest))

    def signed(self, key: Key, bundle: Bundle, secret: Ed25519PrivateKey, *, probation: bool) -> Offer:
        package = sign(bundle, secret, gateway=key.gateway, probation=probation)
        write_file(self.package(key), package.content)
        return package.offer

    def package(self, key: Key) -> Path:
        """The packed model on offer."""
        return self.folder(key) / "offer.bin"

    def _manifest(self, path: Path, *, lasting: bool) -> Manifest:
        manifest = self._manifests.get(path) or parse_manifest((path / MANIFEST).read_bytes(), str(path))
        if lasting:
            self._manifests[path] = manifest
        return manifest
