"""Who may use the console. Tokens and sessions are 256 random bits each, and only their SHA-256 is stored."""

import hashlib
import re
import secrets
import time
from pathlib import Path
from typing import Literal, NamedTuple

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace_train.server.database import Database

Role = Literal["viewer", "operator"]
SESSION_SECONDS = 7 * 86400
_MOST_SESSIONS = 100  # for each name; the oldest end first
_FORMAT_1 = """
CREATE TABLE tokens (name TEXT PRIMARY KEY, role TEXT NOT NULL, made REAL NOT NULL, hash TEXT NOT NULL UNIQUE);
CREATE TABLE sessions (hash TEXT PRIMARY KEY, name TEXT NOT NULL, expires REAL NOT NULL);
"""


class Account(NamedTuple):
    name: str
    role: Role
    made: float


def hashed(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Accounts(Database):
    """Apart from server.db, so that a login waits for no gateway, and restoring that file revives no token."""

    def __init__(self, store: Path) -> None:
        store.mkdir(parents=True, exist_ok=True)
        if not (path := store / "console.db").exists():
            path.touch(0o600)
        super().__init__(path, (_FORMAT_1,))

    def all(self) -> list[Account]:
        return list(map(Account._make, self._db.execute("SELECT name, role, made FROM tokens ORDER BY name")))

    def issue(self, name: str, role: Role) -> str:
        """A new token. It replaces any other of that name, and ends its sessions."""
        if not re.fullmatch(r"\w[\w .@'-]{0,63}", name):
            raise TwinpaceError(f"{name[:80]!r} cannot be a name. Use up to 64 letters, digits, spaces and . @ ' - _")
        token = f"tp_{secrets.token_urlsafe(32)}"
        with self.transaction():
            self._db.execute("DELETE FROM sessions WHERE name = ?", [name])
            self._db.execute("REPLACE INTO tokens VALUES (?, ?, ?, ?)", [name, role, time.time(), hashed(token)])
        return token

    def revoke(self, name: str) -> None:
        if name not in (names := [account.name for account in self.all()]):
            raise TwinpaceError(f"nobody called {name!r} has a token.{did_you_mean(name, names)} Leave out the name.")
        with self.transaction():
            self._db.execute("DELETE FROM sessions WHERE name = ?", [name])
            self._db.execute("DELETE FROM tokens WHERE name = ?", [name])

    def by_token(self, token: str) -> Account | None:
        rows = self._db.execute("SELECT name, role, made FROM tokens WHERE hash = ?", [hashed(token)])
        return next(map(Account._make, rows), None)

    def by_session(self, session: str) -> Account | None:
        query = "SELECT name, role, made FROM sessions JOIN tokens USING (name) WHERE sessions.hash = ? AND expires > ?"
        return next(map(Account._make, self._db.execute(query, [hashed(session), time.time()])), None)

    def begin_session(self, account: Account) -> str:
        session, now = secrets.token_urlsafe(32), time.time()
        older = "SELECT hash FROM sessions WHERE name = ? ORDER BY expires DESC LIMIT -1 OFFSET ?"
        with self.transaction():
            self._db.execute(
                "INSERT INTO sessions VALUES (?, ?, ?)", [hashed(session), account.name, now + SESSION_SECONDS]
            )
            self._db.execute(
                f"DELETE FROM sessions WHERE expires < ? OR hash IN ({older})", [now, account.name, _MOST_SESSIONS]
            )
        return session

    def end_session(self, session: str) -> None:
        with self.transaction():
            self._db.execute("DELETE FROM sessions WHERE hash = ?", [hashed(session)])
