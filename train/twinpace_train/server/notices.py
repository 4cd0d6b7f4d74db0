"""What people are still to be told. A notice stays in the store until every receiver has it."""

import logging
import sqlite3
import time
from collections.abc import Sequence
from typing import NamedTuple

log = logging.getLogger(__name__)

MAX_NOTICES = 50_000
SCHEMA = """
CREATE TABLE notices (number INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, gateway TEXT NOT NULL,
    plant TEXT NOT NULL, heading TEXT NOT NULL, text TEXT NOT NULL, over INTEGER NOT NULL, page TEXT NOT NULL,
    sent INTEGER NOT NULL);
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
    """Receivers are known by their place in the list, so one whose URL is corrected still gets what it has missed."""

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
        self.forget_delivered(receivers)

    def forget_delivered(self, receivers: int) -> None:
        everyone = (1 << receivers) - 1
        self._db.execute("DELETE FROM notices WHERE sent & ? = ?", [everyone, everyone])

    def __len__(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM notices").fetchone()[0])
