"""What people are still to be told. A notice stays in the store until every receiver has it."""

import logging
import sqlite3
import time
from collections.abc import Sequence
from typing import NamedTuple

log = logging.getLogger(__name__)

MAX_NOTICES = 50_000
PLACES = 60
SCHEMA = """
CREATE TABLE notices (number INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, gateway TEXT NOT NULL,
    plant TEXT NOT NULL, heading TEXT NOT NULL, text TEXT NOT NULL, over INTEGER NOT NULL, page TEXT NOT NULL,
    sent INTEGER NOT NULL);
CREATE TABLE notifying (name TEXT PRIMARY KEY, value TEXT NOT NULL);
"""


class Notice(NamedTuple):
    number: int
    time: float
    gateway: str  # empty, with the plant, for a notice about the server itself
    plant: str
    heading: str
    text: str
    over: bool
    page: str  # of the console


class Notices:
    """``sent`` has one bit for each receiver, by its place in the list."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def post(self, gateway: str, plant: str, heading: str, text: str, *, over: bool, page: str = "plant") -> None:
        row = [time.time(), gateway, plant, heading, text, over, page]
        number = self._db.execute("INSERT INTO notices VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 0)", row).lastrowid or 0
        if number % 1000 == 0:
            dropped = self._db.execute("DELETE FROM notices WHERE number <= ?", [number - MAX_NOTICES]).rowcount
            if dropped:
                log.error("%d notifications were never delivered, and are dropped. Check the receivers.", dropped)

    def owed(self, receiver: int) -> list[Notice]:
        query = "SELECT * FROM notices WHERE NOT sent & ? ORDER BY number"
        return [Notice._make(row[:-1]) for row in self._db.execute(query, [1 << receiver])]

    def delivered(self, notices: Sequence[Notice], receiver: int, receivers: int) -> None:
        rows = [(1 << receiver, notice.number) for notice in notices]
        self._db.executemany("UPDATE notices SET sent = sent | ? WHERE number = ?", rows)
        self._forget_delivered(receivers)

    def seat(self, marks: Sequence[str]) -> None:
        """The receivers from now on. Each keeps what it is owed wherever it now stands in the list.

        One that is new takes over from one that is gone, so a corrected URL gets what the wrong one has missed.
        """
        free, places = dict(enumerate(self._recall("receivers").split())), dict[int, int]()
        for place, mark in enumerate(marks):
            if (old := next((own for own in free if free[own] == mark), None)) is not None:
                places[place] = old
                del free[old]
        places |= dict(zip([place for place in range(len(marks)) if place not in places], free, strict=False))
        moved = " + ".join(f"((sent >> {old} & 1) << {new})" for new, old in places.items())
        self._db.execute(f"UPDATE notices SET sent = {moved or 0}")
        self._remember("receivers", " ".join(marks))
        self._forget_delivered(len(marks))

    @property
    def cut_off(self) -> bool:
        """Whether the last that people were told of the broker is that the server has lost it."""
        return bool(self._recall("cut_off"))

    def post_about_broker(self, heading: str, text: str, *, over: bool) -> None:
        self.post("", "", heading, text, over=over, page="")
        self._remember("cut_off", "" if over else "yes")

    def _recall(self, name: str) -> str:
        return next((value for (value,) in self._db.execute("SELECT value FROM notifying WHERE name = ?", [name])), "")

    def _remember(self, name: str, value: str) -> None:
        self._db.execute("REPLACE INTO notifying VALUES (?, ?)", [name, value])

    def _forget_delivered(self, receivers: int) -> None:
        everyone = (1 << receivers) - 1
        self._db.execute("DELETE FROM notices WHERE sent & ? = ?", [everyone, everyone])

    def __len__(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM notices").fetchone()[0])
