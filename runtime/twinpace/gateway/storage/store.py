"""One plant's SQLite file: a ring of recent samples, the twins' snapshots, what is still to be sent, and the rest.

They change together, in one transaction, so after a kill they always describe the same moment.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.signals.arrays import Floats

FORMAT = 2
_SCHEMA = """
CREATE TABLE IF NOT EXISTS state (one INTEGER PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS ring (number INTEGER PRIMARY KEY, sample INTEGER NOT NULL, length INTEGER NOT NULL,
    content BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS snapshots (digest TEXT PRIMARY KEY, number INTEGER NOT NULL, content BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS outbox (place INTEGER PRIMARY KEY, id TEXT UNIQUE, kind TEXT NOT NULL,
    content BLOB NOT NULL);
"""
# What format 2 adds. It comes with the first write, so that a file of format 1 opens even on a full disk.
_UNPUBLISHED = """CREATE TABLE IF NOT EXISTS unpublished (number INTEGER PRIMARY KEY, kind TEXT NOT NULL,
    content BLOB NOT NULL)"""


class DamageError(Exception):
    """What was stored cannot be believed."""


class Entry(NamedTuple):
    """One sample with its inputs and outputs, or ``length`` samples with nothing."""

    number: int
    sample: int
    length: int
    values: Floats
    predicted: bytes = b""  # what was published for the sample, for the server's console


class Snapshot(NamedTuple):
    """A twin as it was after the entry ``number``."""

    number: int
    content: bytes


class Letter(NamedTuple):
    id: str
    kind: str
    payload: bytes


class Publication(NamedTuple):
    """A prediction or a verdict for the plant's broker. ``kind`` is its topic's last level."""

    number: int
    kind: str
    payload: bytes


@dataclass
class Changes:
    """What the next transaction writes."""

    entries: list[Entry] = field(default_factory=list)
    snapshots: dict[str, Snapshot] | None = None  # by digest; they replace all others
    letters: list[Letter] = field(default_factory=list)
    delivered: list[str] = field(default_factory=list)
    unpublished: dict[int, Publication] = field(default_factory=dict)  # by number
    published: list[int] = field(default_factory=list)
    keep_from: int = 0  # entries with lower numbers leave the ring


class StateStore:
    """Reading raises DamageError, and writing sqlite3.Error. Without a path it lives in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._db = sqlite3.connect(path or ":memory:", isolation_level=None)
        try:
            # With a lock of its own SQLite needs no shared-memory file, so a full disk can still be read.
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT:
                raise TwinpaceError(f"{path} has format {version}, newer than this twinpace reads. Upgrade twinpace.")
            # Small pages and no sync at each commit spare the flash. Only a power cut undoes commits.
            for pragma in ("page_size = 1024", "journal_mode = WAL", "synchronous = NORMAL", "journal_size_limit = 0"):
                self._db.execute(f"PRAGMA {pragma}")
            self._db.execute("PRAGMA cache_size = -256")  # KiB; the gateway writes, and seldom reads
            if self._db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                raise DamageError("SQLite's check fails")
            if not version:
                self._db.executescript(f"BEGIN; {_SCHEMA} PRAGMA user_version = 1; COMMIT;")
            self._current = version == FORMAT
        except BaseException as error:
            self._db.close()
            if isinstance(error, sqlite3.DatabaseError | UnicodeDecodeError) and not is_trouble_with_disk(error):
                raise DamageError(str(error)) from None
            raise

    def close(self) -> None:
        self._db.close()

    def state(self) -> bytes | None:
        return next((_opened(content) for (content,) in self._rows("SELECT content FROM state")), None)

    def snapshot(self, digest: str) -> Snapshot | None:
        rows = self._rows("SELECT number, content FROM snapshots WHERE digest = ?", digest)
        return next(map(Snapshot._make, rows), None)

    def letters(self) -> list[Letter]:
        rows = self._rows("SELECT id, kind, content FROM outbox ORDER BY place")
        return [Letter(identity, kind, _opened(content)) for identity, kind, content in rows]

    def unpublished(self) -> list[Publication]:
        rows = self._rows("SELECT * FROM unpublished ORDER BY number") if self._current else []
        return [Publication(number, kind, _opened(content)) for number, kind, content in rows]

    def entries(self, after: int, signals: int, *, sample: int = -(1 << 62), most: int = -1) -> Iterator[Entry]:
        """In order, those with a higher number than ``after`` that are not older than ``sample``."""
        query = "SELECT * FROM ring WHERE number > ? AND sample >= ? ORDER BY number LIMIT ?"
        for number, at, length, content in self._rows(query, after, sample, most):
            content = _opened(content, at ^ length)
            yield Entry(number, at, length, np.frombuffer(content[: 8 * signals], "<f8"), content[8 * signals :])

    def write(self, state: bytes, changes: Changes) -> None:
        db = self._db
        db.execute("BEGIN IMMEDIATE")
        try:
            if not self._current:
                db.execute(_UNPUBLISHED)
                db.execute(f"PRAGMA user_version = {FORMAT}")
            db.executemany("DELETE FROM unpublished WHERE number = ?", [[number] for number in changes.published])
            waiting = [(one.number, one.kind, _sealed(one.payload)) for one in changes.unpublished.values()]
            db.executemany("REPLACE INTO unpublished VALUES (?, ?, ?)", waiting)
            db.execute("DELETE FROM ring WHERE number < ?", [changes.keep_from])
            db.executemany("DELETE FROM outbox WHERE id = ?", [[identity] for identity in changes.delivered])
            db.execute("REPLACE INTO state VALUES (1, ?)", [_sealed(state)])
            rows = [
                (
                    *entry[:3],
                    _sealed(entry.values.astype("<f8").tobytes() + entry.predicted, entry.sample ^ entry.length),
                )
                for entry in changes.entries
            ]
            db.executemany("REPLACE INTO ring VALUES (?, ?, ?, ?)", rows)
            if changes.snapshots is not None:
                db.execute("DELETE FROM snapshots")
                db.executemany(
                    "INSERT INTO snapshots VALUES (?, ?, ?)", [(key, *own) for key, own in changes.snapshots.items()]
                )
            letters = [(letter.id, letter.kind, _sealed(letter.payload)) for letter in changes.letters]
            db.executemany("INSERT OR IGNORE INTO outbox (id, kind, content) VALUES (?, ?, ?)", letters)
            db.execute("COMMIT")
        except sqlite3.Error:
            with suppress(sqlite3.Error):
                db.execute("ROLLBACK")
            raise
        self._current = True
        if any(letter.kind != "samples" for letter in changes.letters):
            with suppress(sqlite3.Error):
                db.execute("PRAGMA wal_checkpoint(PASSIVE)")  # an alert outlives a power cut too

    def _rows(self, query: str, *arguments: object) -> list[tuple[Any, ...]]:
        try:
            return self._db.execute(query, arguments).fetchall()
        except sqlite3.DatabaseError as error:
            raise DamageError(str(error)) from None


def is_trouble_with_disk(error: BaseException) -> bool:
    names = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY", "SQLITE_PERM")
    return getattr(error, "sqlite_errorname", "").startswith(names)


def peek(path: Path, query: str) -> list[tuple[Any, ...]]:
    """The intact rows of a file that may be damaged. Their last column is a sealed content."""
    found = []
    with (
        suppress(sqlite3.Error, UnicodeDecodeError),
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True, timeout=0)) as db,
    ):
        for *columns, content in db.execute(query):
            with suppress(DamageError):
                found.append((*columns, _opened(content)))
    return found


def set_aside(path: Path) -> list[Letter]:
    """Keep a damaged file for inspection, in place of any earlier one. Gives the letters that are intact."""
    letters = list(map(Letter._make, peek(path, "SELECT id, kind, content FROM outbox ORDER BY place")))
    for suffix in ("", "-wal", "-shm"):
        own, kept = path.with_name(path.name + suffix), path.with_name(f"{path.name}.damaged{suffix}")
        kept.unlink(missing_ok=True)
        if own.exists():
            own.rename(kept)
    return letters


def _sealed(content: bytes, salt: int = 0) -> bytes:
    """SQLite checks its own structure, but not what is stored in it."""
    return zlib.crc32(content, salt & 0xFFFFFFFF).to_bytes(4, "little") + content


def _opened(sealed: object, salt: int = 0) -> bytes:
    if not isinstance(sealed, bytes) or _sealed(sealed[4:], salt) != sealed:
        raise DamageError("a stored record does not match its checksum")
    return sealed[4:]
