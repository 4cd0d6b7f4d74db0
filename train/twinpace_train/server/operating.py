"""What an operator does by hand. It goes through the store, so the server need not be running."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from twinpace.bundle import Bundle, bundle_path, read_bundle
from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.link.signing import read_private_key
from twinpace_train.life_cycle.policy import Policy
from twinpace_train.model_folder import Ensemble, load_ensemble
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.scheduler import newest_version
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore, Key


class Desk:
    """One plant's policy, open for a change."""

    def __init__(self, settings: ServerSettings, store: FleetStore, key: Key, policy: Policy) -> None:
        self._store, self._key, self._policy = store, key, policy
        self._registry, self._secret = ModelRegistry(settings), read_private_key(settings.key)

    def accept_drift(self) -> list[str]:
        """Unless a model awaits approval: accept the one in service, if it has drifted. Gives the outputs that had."""
        drifted = self._policy.drift.past_limit if self._policy.candidate is None else []
        if drifted:
            self._policy.accept_drift()
        return drifted

    def approve(self) -> Bundle:
        bundle = read_bundle(bundle_path(self._registry.folder(self._key), self._candidate()))
        return self._offer(bundle, "approved", probation=True)

    def reject(self) -> int:
        version = self._candidate()
        self._policy.fail(f"Version {version} was rejected by an operator")
        return version

    def publish(self, ensemble: Ensemble, *, probation: bool, why: str = "published by hand") -> Bundle:
        bundle = self._registry.add(self._key, ensemble, newest_version(self._store, self._key, self._policy))
        self._policy.drift.on_trial, self._policy.replaces = {}, True
        return self._offer(bundle, why, probation=probation)

    def roll_back(self, version: int | None) -> tuple[int, Bundle]:
        """An older model under a new number, since a gateway takes an old number for a replay."""
        running = self._store.status(self._key)
        paths: dict[int, Path] = {}
        for path, manifest in self._registry.bundles(self._key):
            paths.setdefault(manifest.version, path)
        if version is None:
            version = next((own for own in reversed(self._policy.ran) if running and own != running.version), None)
        if version is None or version not in paths:
            known = ", ".join(map(str, sorted(paths))) or "none"
            cause = "no earlier version is on record" if version is None else f"there is no version {version}"
            raise TwinpaceError(f"{self._name}: {cause}. Choose one with --to; the server has: {known}.")
        self._policy.job = None
        return version, self.publish(
            load_ensemble(paths[version]), probation=False, why=f"a rollback to version {version}"
        )

    @property
    def _name(self) -> str:
        return f"{self._key.gateway}/{self._key.plant}"

    def _candidate(self) -> int:
        if self._policy.candidate is None:
            raise TwinpaceError(
                f"{self._name}: nothing awaits approval; it is {self._policy.stage}. See 'twinpace-train fleet'."
            )
        return self._policy.candidate

    def _offer(self, bundle: Bundle, why: str, *, probation: bool) -> Bundle:
        self._policy.deliver(
            self._registry.signed(self._key, bundle, self._secret, probation=probation), why, supervised=True
        )
        return bundle


@contextmanager
def desk(settings: ServerSettings, gateway: str, plant: str | None) -> Iterator[Desk]:
    with closing(FleetStore(settings.store, create=False)) as store, store.transaction():
        keys = store.keys(gateway)
        if not keys:
            hint = did_you_mean(gateway, [reported.gateway for reported in store.gateways()])
            raise TwinpaceError(
                f"no gateway called '{gateway}' has reported to this server.{hint} See 'twinpace-train fleet'."
            )
        chosen = [key for key in keys if plant in (None, key.plant)]
        if len(chosen) != 1:
            cause = "has several plants" if chosen else f"has no plant called '{plant}'"
            raise TwinpaceError(f"{gateway} {cause}. It serves {', '.join(key.plant for key in keys)}; name one.")
        policy = store.policy(chosen[0])
        yield Desk(settings, store, chosen[0], policy)
        store.save(chosen[0], policy)
