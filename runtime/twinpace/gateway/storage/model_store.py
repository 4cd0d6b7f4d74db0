"""A plant's part of the state folder, and the models that are kept there."""

import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from twinpace.bundle import Bundle, read_bundle, write_bundle
from twinpace.gateway.storage.state import Installed
from twinpace.system.atomic import write_file
from twinpace.system.paths import folder_name


class ModelStore:
    """The database says which model runs. ``installed.json`` repeats it, for the day that the database is damaged."""

    def __init__(self, state_folder: Path, plant: str) -> None:
        self.folder = state_folder / folder_name(plant)
        self.database, self.downloads = self.folder / "state.db", self.folder / "downloads"
        self._models, self._inbox, self._pointer = (
            self.folder / name for name in ("models", "inbox", "installed.json")
        )

    def installed(self) -> Installed | None:
        with suppress(OSError, ValidationError):
            return Installed.model_validate_json(self._pointer.read_bytes())
        return None

    def point_to(self, installed: Installed) -> None:
        """Record what the database now says, and remove the models that it no longer needs."""
        if installed != self.installed():
            write_file(self._pointer, installed.model_dump_json().encode())
        for entry in self._models.glob("*"):
            if entry.name not in (installed.active, installed.previous):
                shutil.rmtree(entry, ignore_errors=True)

    def put(self, bundle: Bundle) -> None:
        shutil.rmtree(self._models / bundle.digest, ignore_errors=True)
        write_bundle(bundle, self._models / bundle.digest)

    def get(self, digest: str) -> Bundle:
        return read_bundle(self._models / digest)

    def hand_in(self, bundle: Bundle, *, probation: bool) -> None:
        """Leave a model for the service, which takes it within a second or at its next start."""
        name = f"{bundle.version:010d}-{secrets.token_hex(8)}.{'probation' if probation else 'now'}"
        write_bundle(bundle, self._inbox / name)

    def handed_in(self) -> list[Path]:
        return sorted(self._inbox.glob("[0-9]*"))
