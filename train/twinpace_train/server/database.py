"""An SQLite file that has a format, transactions that reach the disk, and errors that say what to do."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from twinpace.errors import TwinpaceError

OLDEST_SQLITE = (3, 25, 0)  # for window functions


class StoreError(TwinpaceError):
    pass


class Database:
    def __init__(self, path: Path, migrations: tuple[str, ...]) -> None:
        """The first of ``migrations`` makes format 1, and each further one the next format."""
        if sqlite3.sqlite_version_info < OLDEST_SQLITE:
            raise TwinpaceError(
                f"the server needs SQLite {'.'.join(map(str, OLDEST_SQLITE))} or later, and this Python has "
                f"{sqlite3.sqlite_version}. Use a newer Python, such as that of conda-forge."
            )
        self.path = path
        with self._explained():
            self._db = sqlite3.connect(path, isolation_level=None, timeout=60)
            if (version := self._format()) > len(migrations):
                raise TwinpaceError(f"{path} has format {version}, newer than this twinpace reads. Upgrade twinpace.")
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        if version < len(migrations):
            with self.transaction():  # another process may have been quicker
                for statement in "".join(migrations[self._format() :]).split(";"):
                    self._db.execute(statement)
                self._db.execute(f"PRAGMA user_version = {len(migrations)}")

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close()
        if isinstance(error, sqlite3.DatabaseError):
            raise self._explanation(error) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """It is on the disk when the block has ended."""
        with self._explained():
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield

    def _format(self) -> int:
        return int(self._db.execute("PRAGMA user_version").fetchone()[0])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise self._explanation(error) from None

    def _explanation(self, error: sqlite3.DatabaseError) -> StoreError:
        remedy = "Check the free space and the permissions, or restore a backup."
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith("SQLITE_BUSY"):
            remedy = "Another program is writing to it. End that one."
        elif name == "SQLITE_ERROR":
            remedy = f"SQLite {sqlite3.sqlite_version} cannot run a query. Unless the file was edited, report this."
        return StoreError(f"{self.path}: {error}. {remedy}")
