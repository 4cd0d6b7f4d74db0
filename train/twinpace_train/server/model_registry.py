"""The server's models: a model folder for each plant of each gateway, and the signed packages made from them."""

import logging
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from twinpace.bundle import Bundle, bundle_path, read_bundle, versions
from twinpace.bundle.contents import MANIFEST, parse_manifest
from twinpace.bundle.manifest import Manifest
from twinpace.errors import TwinpaceError
from twinpace.gateway.readings import preparation_of
from twinpace.link.messages import MAX_VERSION, Offer
from twinpace.link.signing import sign
from twinpace.settings.duration import format_duration
from twinpace.settings.plant import Plant
from twinpace.system.atomic import remove_folder, write_file
from twinpace.system.paths import folder_name
from twinpace_train.life_cycle.comparison import Comparison
from twinpace_train.life_cycle.memory import Memory
from twinpace_train.life_cycle.policy import Policy
from twinpace_train.model_folder import Ensemble, save_ensemble
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore, Key

log = logging.getLogger(__name__)

_MEMORY, _COMPARISON = "memory.npz", "comparison.npz"
_SEEDS_FRESH = 5.0  # seconds for which the folders under ``models:`` are not listed again

Entry = tuple[Path, Manifest]


class ModelRegistry:
    """Only routine versions are ever deleted. The folders under ``models:`` in server.yaml are only read."""

    def __init__(self, settings: ServerSettings) -> None:
        self._store, self._seeds = settings.store, settings.models
        self._manifests: dict[Path, Manifest] = {}  # of the seeds
        self._by_name: dict[str, list[Entry]] = {}
        self._listed = -_SEEDS_FRESH

    def folder(self, key: Key) -> Path:
        return self._store / "models" / folder_name(key.gateway) / folder_name(key.plant)

    def bundles(self, key: Key) -> Iterator[Entry]:
        """Every bundle that the plant may be running: its own, then those of its name among the seeds. Newest first."""
        yield from self._entries(self.folder(key), {})
        if time.monotonic() > self._listed + _SEEDS_FRESH:
            by_name: dict[str, list[Entry]] = {}
            for entry in (entry for model in self._seeds for entry in self._entries(model, self._manifests)):
                by_name.setdefault(entry[1].plant.name, []).append(entry)
            self._by_name, self._listed = by_name, time.monotonic()
        yield from self._by_name.get(key.plant, [])

    def by_version(self, key: Key, origins: Collection[str] = ()) -> dict[int, Entry]:
        """Seeds can share a number. Of those, one whose digest is among ``origins`` counts."""
        folder, found = self.folder(key), dict[int, Entry]()
        for entry in sorted(self.bundles(key), key=lambda own: (own[0].parent != folder, own[1].sha256 not in origins)):
            found.setdefault(entry[1].version, entry)
        return found

    def of_plant(self, key: Key, origins: Collection[str]) -> list[Entry]:
        """The plant's own, and the seeds among ``origins``, newest first. One of each can have the same number."""
        folder, found = self.folder(key), dict[str, Entry]()
        for path, manifest in self.bundles(key):
            if path.parent == folder or manifest.sha256 in origins:
                found.setdefault(manifest.sha256, (path, manifest))
        return sorted(found.values(), key=lambda entry: -entry[1].version)

    def find(self, key: Key, digest: str) -> Entry | None:
        return next((entry for entry in self.bundles(key) if entry[1].sha256 == digest), None)

    def running(self, store: FleetStore, key: Key) -> Manifest | None:
        """The model in service, if the server has it."""
        told = store.status(key) or store.policy(key).finding
        return found[1] if told and (found := self.find(key, told.digest)) else None

    def is_own(self, key: Key, version: int, digest: str) -> bool:
        """Whether this server made the model for this plant."""
        entries = self._entries(bundle_path(self.folder(key), version), {})
        return any(manifest.sha256 == digest for _, manifest in entries)

    def comparison(self, key: Key, candidate: int) -> Comparison | None:
        with suppress(OSError, ValueError, KeyError):
            return Comparison.unpacked((self.folder(key) / _COMPARISON).read_bytes(), candidate)
        return None

    def keep_comparison(self, key: Key, candidate: int, comparison: Comparison) -> None:
        write_file(self.folder(key) / _COMPARISON, comparison.packed(candidate))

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

    def _entries(self, model: Path, read: dict[Path, Manifest]) -> Iterator[Entry]:
        paths = [model] if (model / MANIFEST).is_file() else [bundle_path(model, v) for v in versions(model)]
        for path in reversed(paths):
            with suppress(OSError, TwinpaceError):
                if path not in read:
                    read[path] = parse_manifest((path / MANIFEST).read_bytes(), str(path))
                yield path, read[path]


def why_unfit(new: Plant, running: Plant) -> str | None:
    """Why a gateway that runs a model of the one plant would refuse a model of the other."""
    causes = []
    for kind, ours, theirs in (("input", new.inputs, running.inputs), ("output", new.outputs, running.outputs)):
        causes += [f"it adds the {kind} {name}" for name in ours if name not in theirs]
        causes += [f"it lacks the {kind} {name}" for name in theirs if name not in ours]
        if ours != theirs and set(ours) == set(theirs):
            causes.append(f"its {kind}s are in another order")
    if new.sample_time != running.sample_time:
        causes.append(
            f"its sample time is {format_duration(new.sample_time)}, not {format_duration(running.sample_time)}"
        )
    if not causes and preparation_of(new) != preparation_of(running):
        causes.append("its history.signals prepare the readings in another way")
    return "; ".join(causes[:5]) or None
