"""The server's SQLite database. The service keeps nothing else in memory, and the commands work on the same file."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.link.messages import PlantStatus, Samples, Status
from twinpace.signals.arrays import Floats
from twinpace_train.life_cycle.policy import Policy

FORMAT = 2  # the tables are those of format 1, and the policies in them have more fields
MAX_PLANTS_PER_GATEWAY = 256
MAX_SAMPLE_BYTES = 256 << 20  # for each plant; the oldest go first
_KEPT_EVENTS, _KEPT_IDS = 1000, 20_000  # for each plant
_SCHEMA = """
CREATE TABLE IF NOT EXISTS gateways (gateway TEXT PRIMARY KEY, heard REAL NOT NULL, online INTEGER NOT NULL,
    status TEXT);
CREATE TABLE IF NOT EXISTS plants (plant_id INTEGER PRIMARY KEY, gateway TEXT NOT NULL, plant TEXT NOT NULL,
    content TEXT NOT NULL, wake REAL, UNIQUE (gateway, plant));
CREATE INDEX IF NOT EXISTS waking ON plants (wake) WHERE wake IS NOT NULL;
CREATE TABLE IF NOT EXISTS received (plant_id INTEGER NOT NULL, id TEXT NOT NULL, UNIQUE (plant_id, id));
CREATE TABLE IF NOT EXISTS events (plant_id INTEGER NOT NULL, time REAL NOT NULL, kind TEXT NOT NULL,
    content TEXT NOT NULL);
CREATE INDEX IF NOT EXISTS events_by_plant ON events (plant_id);
CREATE TABLE IF NOT EXISTS samples (plant_id INTEGER NOT NULL, layout TEXT NOT NULL, start REAL NOT NULL,
    stop REAL NOT NULL, rows INTEGER NOT NULL, complete INTEGER NOT NULL, content BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS samples_by_plant ON samples (plant_id, stop, complete);
"""


class Key(NamedTuple):
    plant_id: int
    gateway: str
    plant: str


class GatewayStatus(NamedTuple):
    """``status`` is the last that the gateway sent while it was online."""

    gateway: str
    heard: float
    online: bool
    status: Status | None

    def of(self, plant: str) -> PlantStatus | None:
        return next((own for own in self.status.plants if own.plant == plant), None) if self.status else None


class FleetStore:
    def __init__(self, folder: Path, *, create: bool = True) -> None:
        self.path = folder / "server.db"
        if not create and not self.path.is_file():
            raise TwinpaceError(
                f"{folder} holds no server's store. Start 'twinpace-train serve' first, or check 'store:'."
            )
        folder.mkdir(parents=True, exist_ok=True)
        with self._explained():
            self._db = sqlite3.connect(self.path, isolation_level=None, timeout=60)
            if (version := self._db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise TwinpaceError(
                    f"{self.path} has format {version}, newer than this twinpace reads. Upgrade twinpace."
                )
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            if version < FORMAT:
                self._db.executescript(f"BEGIN IMMEDIATE; {_SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT")

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """It is on the disk when the block has ended."""
        with self._explained():
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield

    def note_status(self, gateway: str, status: Status) -> None:
        self._db.execute(
            "INSERT INTO gateways VALUES (:1, :2, :3, :4) ON CONFLICT (gateway) DO UPDATE "
            "SET heard = :2, online = :3, status = coalesce(:4, status)",
            {
                "1": gateway,
                "2": time.time(),
                "3": status.online,
                "4": status.model_dump_json() if status.online else None,
            },
        )

    def gateways(self, gateway: str | None = None) -> list[GatewayStatus]:
        query = "SELECT * FROM gateways " + ("ORDER BY gateway" if gateway is None else "WHERE gateway = ?")
        rows = self._db.execute(query, [] if gateway is None else [gateway])
        return [
            GatewayStatus(name, heard, bool(on), text and Status.model_validate_json(text))
            for name, heard, on, text in rows
        ]

    def status(self, key: Key) -> PlantStatus | None:
        """What its gateway last said of the plant."""
        return next((reported.of(key.plant) for reported in self.gateways(key.gateway)), None)

    def key(self, gateway: str, plant: str) -> Key | None:
        """It is made if need be; None if the gateway has too many plants."""
        known = {key.plant: key for key in self.keys(gateway)}
        if plant in known or len(known) >= MAX_PLANTS_PER_GATEWAY:
            return known.get(plant)
        self._db.execute("INSERT OR IGNORE INTO gateways VALUES (?, ?, 1, NULL)", [gateway, time.time()])
        made = self._db.execute("INSERT INTO plants VALUES (NULL, ?, ?, '{}', NULL)", [gateway, plant])
        return Key(made.lastrowid or 0, gateway, plant)

    def keys(self, gateway: str) -> list[Key]:
        query = "SELECT plant_id, gateway, plant FROM plants WHERE gateway = ? ORDER BY plant"
        return list(map(Key._make, self._db.execute(query, [gateway])))

    def policy(self, key: Key) -> Policy:
        return Policy.model_validate_json(
            self._db.execute("SELECT content FROM plants WHERE plant_id = ?", key[:1]).fetchone()[0]
        )

    def save(self, key: Key, policy: Policy, wake: float | None = 0.0) -> None:
        """``wake`` is when the service should look at the policy next; None for only when something arrives."""
        if policy.note != self.policy(key).note:
            self.log(key, "note", policy.note)
        self._db.execute(
            "UPDATE plants SET content = ?, wake = ? WHERE plant_id = ?", [policy.model_dump_json(), wake, key[0]]
        )

    def wake(self, key: Key | None = None) -> None:
        """Have the service look at one policy now, or at all."""
        self._db.execute(
            "UPDATE plants SET wake = 0" + " WHERE plant_id = ?" * (key is not None), key[:1] if key else []
        )

    def awake(self, now: float, most: int) -> list[Key]:
        query = "SELECT plant_id, gateway, plant FROM plants WHERE wake <= ? ORDER BY wake LIMIT ?"
        return list(map(Key._make, self._db.execute(query, [now, most])))

    def is_new(self, key: Key, identity: str) -> bool:
        """True the first time that it is asked about a record."""
        made = self._db.execute("INSERT OR IGNORE INTO received VALUES (?, ?)", [key[0], identity])
        if made.rowcount and identity.startswith("00"):  # ids are random, so this is now and then
            self._keep_newest("received", key, _KEPT_IDS)
        return bool(made.rowcount)

    def log(self, key: Key, kind: str, content: str) -> None:
        self._db.execute("INSERT INTO events VALUES (?, ?, ?, ?)", [key[0], time.time(), kind, content])
        self._keep_newest("events", key, _KEPT_EVENTS)

    def events(self, key: Key) -> list[tuple[float, str, str]]:
        """Alerts, reports and notes, oldest first."""
        return self._db.execute(
            "SELECT time, kind, content FROM events WHERE plant_id = ? ORDER BY rowid", key[:1]
        ).fetchall()

    def add_samples(self, key: Key, samples: Samples) -> None:
        values = np.array(samples.rows, float)
        stop, complete = samples.start + len(values) * samples.sample_time, int(np.isfinite(values).all(axis=1).sum())
        row = [key[0], samples.layout, samples.start, stop, len(values), complete, values.astype("<f8").tobytes()]
        self._db.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        if samples.id.startswith("0"):
            self._db.execute(
                "DELETE FROM samples WHERE rowid IN (SELECT rowid FROM (SELECT rowid, sum(length(content) + 100) "
                "OVER (ORDER BY rowid DESC) AS total FROM samples WHERE plant_id = ?) WHERE total > ?)",
                [key[0], MAX_SAMPLE_BYTES],
            )

    def samples_end(self, key: Key) -> float:
        """Just after the samples that came last; -inf without any."""
        newest = "SELECT max(rowid) FROM samples WHERE plant_id = ?"
        found = self._db.execute(f"SELECT stop FROM samples WHERE rowid = ({newest})", key[:1]).fetchone()
        return float(found[0]) if found else -np.inf

    def complete_at_most(self, key: Key, since: float) -> int:
        """Without reading them: records may overlap, or begin before ``since``."""
        return int(
            self._db.execute(
                "SELECT total(complete) FROM samples WHERE plant_id = ? AND stop > ?", [key[0], since]
            ).fetchone()[0]
        )

    def samples(self, key: Key, layout: str, since: float) -> Iterator[tuple[float, Floats]]:
        """Each record's start and its rows, in the order of arrival."""
        query = "SELECT start, rows, content FROM samples WHERE plant_id = ? AND layout = ? AND stop > ? ORDER BY rowid"
        for start, rows, content in self._db.execute(query, [key[0], layout, since]):
            yield start, np.frombuffer(content, "<f8").reshape(rows, -1)

    def _keep_newest(self, table: str, key: Key, count: int) -> None:
        newest = f"SELECT rowid FROM {table} WHERE plant_id = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?"
        self._db.execute(f"DELETE FROM {table} WHERE rowid IN ({newest})", [key[0], count])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise StoreError(
                f"{self.path}: {error}. Check the free space and the permissions, or restore a backup."
            ) from None


class StoreError(TwinpaceError):
    pass
