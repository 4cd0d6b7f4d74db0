"""The server's SQLite database. The service keeps nothing else in memory, and the commands work on the same file."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.link.messages import Finding, PlantStatus, Samples, Status
from twinpace.signals.arrays import Floats
from twinpace_train.life_cycle.policy import Policy
from twinpace_train.server import notices
from twinpace_train.server.database import Database
from twinpace_train.server.situation import Situation

MAX_PLANTS_PER_GATEWAY = 256
MAX_SAMPLE_BYTES = 256 << 20  # for each plant; the oldest go first
_KEPT_EVENTS, _KEPT_VERDICTS, _KEPT_IDS = 1000, 2000, 20_000  # for each plant
_FORMAT_1 = """
CREATE TABLE gateways (gateway TEXT PRIMARY KEY, heard REAL NOT NULL, online INTEGER NOT NULL, status TEXT);
CREATE TABLE plants (plant_id INTEGER PRIMARY KEY, gateway TEXT NOT NULL, plant TEXT NOT NULL,
    content TEXT NOT NULL, wake REAL, UNIQUE (gateway, plant));
CREATE INDEX waking ON plants (wake) WHERE wake IS NOT NULL;
CREATE TABLE received (plant_id INTEGER NOT NULL, id TEXT NOT NULL, UNIQUE (plant_id, id));
CREATE TABLE events (plant_id INTEGER NOT NULL, time REAL NOT NULL, kind TEXT NOT NULL, content TEXT NOT NULL);
CREATE INDEX events_by_plant ON events (plant_id);
CREATE TABLE samples (plant_id INTEGER NOT NULL, layout TEXT NOT NULL, start REAL NOT NULL,
    stop REAL NOT NULL, rows INTEGER NOT NULL, complete INTEGER NOT NULL, content BLOB NOT NULL);
CREATE INDEX samples_by_plant ON samples (plant_id, stop, complete);
"""
# Before its content, a situation has what the fleet is sorted and filtered by, so that no JSON need be read for that.
_FORMAT_2 = f"""
ALTER TABLE samples ADD COLUMN predicted BLOB NOT NULL DEFAULT x'';
CREATE TABLE situations (plant_id INTEGER PRIMARY KEY, review REAL, pressing TEXT NOT NULL DEFAULT '',
    acknowledged TEXT NOT NULL DEFAULT '', stage TEXT NOT NULL DEFAULT 'idle', verdict TEXT, content TEXT);
CREATE INDEX reviewing ON situations (review) WHERE review IS NOT NULL;
INSERT INTO plants SELECT NULL, gateway, '', '{{}}', NULL FROM gateways EXCEPT
    SELECT NULL, gateway, '', '{{}}', NULL FROM plants;
INSERT INTO situations (plant_id, review) SELECT plant_id, 0 FROM plants;
CREATE TABLE verdicts (plant_id INTEGER NOT NULL, content TEXT NOT NULL);
CREATE INDEX verdicts_by_plant ON verdicts (plant_id);
CREATE TABLE actions (plant_id INTEGER NOT NULL, time REAL NOT NULL, person TEXT NOT NULL, via TEXT NOT NULL,
    action TEXT NOT NULL, version INTEGER, outcome TEXT NOT NULL, comment TEXT NOT NULL);
CREATE INDEX actions_by_plant ON actions (plant_id);
{notices.SCHEMA}"""


class Key(NamedTuple):
    """A gateway that has named no plant has one with an empty name, so that it too can be told of and acknowledged."""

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


class Summary(NamedTuple):
    """Reasons are separated by spaces."""

    plant_id: int
    gateway: str
    plant: str
    online: bool
    pressing: str
    acknowledged: str
    stage: str
    verdict: str | None


class Action(NamedTuple):
    """What a person did. ``via`` is console, api or command."""

    time: float
    by: str
    via: str
    action: str
    version: int | None
    outcome: str
    comment: str


class FleetStore(Database):
    def __init__(self, folder: Path, *, create: bool = True) -> None:
        if not create and not (folder / "server.db").is_file():
            raise TwinpaceError(
                f"{folder} holds no server's store. Start 'twinpace-train serve' first, or check 'store:'."
            )
        folder.mkdir(parents=True, exist_ok=True)
        super().__init__(folder / "server.db", (_FORMAT_1, _FORMAT_2))
        self.notices = notices.Notices(self._db)

    def note_status(self, gateway: str, status: Status) -> None:
        """A last will that the broker repeats is no news of the gateway."""
        now, content = time.time(), status.model_dump_json() if status.online else None
        self._db.execute("INSERT OR IGNORE INTO gateways VALUES (?, ?, 1, NULL)", [gateway, now])
        self._db.execute(
            "UPDATE gateways SET heard = ?, online = ?, status = coalesce(?, status) "
            "WHERE gateway = ? AND (online OR ?)",
            [now, status.online, content, gateway, status.online],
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
        if unnamed := known.get(""):
            self._db.execute("UPDATE plants SET plant = ? WHERE plant_id = ?", [plant, unnamed.plant_id])
            return unnamed._replace(plant=plant)
        self._db.execute("INSERT OR IGNORE INTO gateways VALUES (?, ?, 1, NULL)", [gateway, time.time()])
        made = self._db.execute("INSERT INTO plants VALUES (NULL, ?, ?, '{}', NULL)", [gateway, plant])
        self._db.execute("INSERT INTO situations (plant_id, review) VALUES (?, 0)", [made.lastrowid])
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
        before = self.policy(key)
        if policy.note != before.note:
            self.log(key, "note", policy.note)
        if (policy.note, policy.stage, policy.drift) != (before.note, before.stage, before.drift):
            self.review_soon(key)
        self._db.execute(
            "UPDATE plants SET content = ?, wake = ? WHERE plant_id = ?", [policy.model_dump_json(), wake, key[0]]
        )

    def wake(self, key: Key | None = None) -> None:
        """Have the service look at one policy now, or at all."""
        self._for("UPDATE plants SET wake = 0", key)

    def awake(self, now: float, most: int) -> list[Key]:
        query = "SELECT plant_id, gateway, plant FROM plants WHERE wake <= ? ORDER BY wake LIMIT ?"
        return list(map(Key._make, self._db.execute(query, [now, most])))

    def situation(self, key: Key) -> Situation | None:
        """None until the plant's first review."""
        (content,) = self._db.execute("SELECT content FROM situations WHERE plant_id = ?", key[:1]).fetchone()
        return Situation.model_validate_json(content) if content else None

    def save_situation(self, key: Key, situation: Situation, stage: str, verdict: str | None, review: float) -> None:
        """``review`` is when to look at it again, should nothing arrive."""
        acknowledged = " ".join(reason for reason, own in situation.concerns.items() if own.acknowledged)
        row = [key[0], review, " ".join(situation.pressing), acknowledged, stage, verdict, situation.model_dump_json()]
        self._db.execute("REPLACE INTO situations VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def review_soon(self, key: Key | None = None) -> None:
        self._for("UPDATE situations SET review = 0", key)

    def to_review(self, now: float, most: int) -> list[Key]:
        query = "SELECT plant_id, gateway, plant FROM situations JOIN plants USING (plant_id) WHERE review <= ? LIMIT ?"
        return list(map(Key._make, self._db.execute(query, [now, most])))

    def summaries(self) -> list[Summary]:
        """Of the whole fleet, by name."""
        query = """
            SELECT plant_id, gateway, plant, online, pressing, acknowledged, stage, verdict
            FROM gateways JOIN plants USING (gateway) JOIN situations USING (plant_id)
            ORDER BY gateway, plant"""
        return list(map(Summary._make, self._db.execute(query)))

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
        """Alarms, alerts, reports and notes, oldest first."""
        return self._db.execute(
            "SELECT time, kind, content FROM events WHERE plant_id = ? ORDER BY rowid", key[:1]
        ).fetchall()

    def add_verdict(self, key: Key, finding: Finding) -> None:
        self._db.execute("INSERT INTO verdicts VALUES (?, ?)", [key[0], finding.model_dump_json()])
        self._keep_newest("verdicts", key, _KEPT_VERDICTS)

    def verdicts(self, key: Key) -> list[Finding]:
        rows = self._db.execute("SELECT content FROM verdicts WHERE plant_id = ? ORDER BY rowid", key[:1])
        return [Finding.model_validate_json(content) for (content,) in rows]

    def record(self, key: Key, action: Action) -> None:
        self._db.execute("INSERT INTO actions VALUES (?, ?, ?, ?, ?, ?, ?, ?)", [key[0], *action])

    def actions(self, key: Key) -> list[Action]:
        """Oldest first. None is ever deleted."""
        rows = self._db.execute("SELECT * FROM actions WHERE plant_id = ? ORDER BY rowid", key[:1])
        return [Action._make(row[1:]) for row in rows]

    def add_samples(self, key: Key, samples: Samples) -> None:
        values = np.array(samples.rows, float)
        stop, complete = samples.start + len(values) * samples.sample_time, int(np.isfinite(values).all(axis=1).sum())
        row = [key[0], samples.layout, samples.start, stop, len(values), complete, values.astype("<f8").tobytes()]
        self._db.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?, ?)", [*row, samples.predicted])
        self._db.execute(
            "UPDATE situations SET review = 0 WHERE plant_id = ? AND pressing || acknowledged LIKE '%silent%'", key[:1]
        )
        if samples.id.startswith("0"):
            self._db.execute(
                "DELETE FROM samples WHERE rowid IN (SELECT rowid FROM (SELECT rowid, "
                "sum(length(content) + length(predicted) + 100) OVER (ORDER BY rowid DESC) AS total "
                "FROM samples WHERE plant_id = ?) WHERE total > ?)",
                [key[0], MAX_SAMPLE_BYTES],
            )

    def samples_end(self, key: Key) -> float:
        """Just after the samples that came last; -inf without any."""
        return last[0] if (last := self.last_record(key)) else -np.inf

    def last_record(self, key: Key) -> tuple[float, float] | None:
        """The end of the samples that came last, and their sample time."""
        newest = "SELECT max(rowid) FROM samples WHERE plant_id = ?"
        query = f"SELECT stop, (stop - start) / rows FROM samples WHERE rowid = ({newest})"
        found: tuple[float, float] | None = self._db.execute(query, key[:1]).fetchone()
        return found

    def samples_start(self, key: Key, layout: str) -> float | None:
        query = "SELECT start FROM samples WHERE plant_id = ? AND layout = ? ORDER BY stop LIMIT 1"
        return next((float(start) for (start,) in self._db.execute(query, [key[0], layout])), None)

    def complete_at_most(self, key: Key, since: float) -> int:
        """Without reading them: records may overlap, or begin before ``since``."""
        return int(
            self._db.execute(
                "SELECT total(complete) FROM samples WHERE plant_id = ? AND stop > ?", [key[0], since]
            ).fetchone()[0]
        )

    def samples(self, key: Key, layout: str, since: float) -> Iterator[tuple[float, Floats]]:
        """Each record's start and its rows, in the order of arrival."""
        return ((start, rows) for start, rows, _ in self.predicted_samples(key, layout, since, np.inf))

    def predicted_samples(
        self, key: Key, layout: str, since: float, until: float
    ) -> Iterator[tuple[float, Floats, bytes]]:
        """The same with what the gateway has predicted for them."""
        query = """
            SELECT start, rows, content, predicted FROM samples
            WHERE rowid IN (SELECT rowid FROM samples WHERE plant_id = ? AND stop > ?) AND layout = ? AND start <= ?
            ORDER BY rowid"""
        for start, rows, content, predicted in self._db.execute(query, [key[0], since, layout, until]):
            yield start, np.frombuffer(content, "<f8").reshape(rows, -1), predicted

    def _for(self, statement: str, key: Key | None) -> None:
        self._db.execute(statement + " WHERE plant_id = ?" * (key is not None), key[:1] if key else [])

    def _keep_newest(self, table: str, key: Key, count: int) -> None:
        newest = f"SELECT rowid FROM {table} WHERE plant_id = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?"
        self._db.execute(f"DELETE FROM {table} WHERE rowid IN ({newest})", [key[0], count])
