"""Who is asking, what they may do, and the brake on failed logins."""

import logging
import math
import secrets
import threading
import time
from pathlib import Path
from typing import NamedTuple

from starlette.exceptions import HTTPException
from starlette.requests import Request

from twinpace_train.console.accounts import Account, Accounts, hashed

log = logging.getLogger(__name__)

_FREE_TRIES, _LONGEST_WAIT, _FORGOTTEN = 3, 60.0, 900.0
_MOST_CLIENTS = 10_000
DELAY = 0.5


class Visitor(NamedTuple):
    account: Account | None = None
    session: str | None = None  # None for a token in the Authorization header, which no other site can send

    @property
    def csrf(self) -> str:
        return hashed(f"csrf {self.session}") if self.session else ""

    @property
    def operates(self) -> bool:
        return self.account is not None and self.account.role == "operator"

    def check_csrf(self, given: str) -> None:
        if not (self.session and secrets.compare_digest(hashed(given), hashed(self.csrf))):
            raise HTTPException(403, "This form is not of your present session. Load the page again.")


class _Failures(NamedTuple):
    tries: int
    time: float
    last: str  # the hash of what was tried


class Brake:
    """From a client's third wrong token on, it waits a second, and twice as long after each further one.

    The same wrong token again does not count, so a script with a revoked one locks nobody out. Each is still answered
    only after ``DELAY``.
    """

    def __init__(self) -> None:
        self._clients: dict[str, _Failures] = {}

    def wait(self, client: str, now: float) -> float:
        own = self._clients.get(client)
        if own is None or own.tries < _FREE_TRIES:
            return 0.0
        return max(own.time + min(2.0 ** min(own.tries - _FREE_TRIES, 10), _LONGEST_WAIT) - now, 0.0)

    def failed(self, client: str, tried: str, now: float) -> bool:
        """True if it counts."""
        own = self._clients.get(client)
        if own and own.last == tried:
            return False
        self._clients.pop(client, None)
        self._clients[client] = _Failures(own.tries + 1 if own and now - own.time < _FORGOTTEN else 1, now, tried)
        if len(self._clients) > _MOST_CLIENTS:
            del self._clients[next(iter(self._clients))]
        return True


class Access:
    def __init__(self, store: Path) -> None:
        self._store, self._brake, self._lock = store, Brake(), threading.Lock()
        # A browser sends a cookie to every port of a host, so two servers on one machine need two names.
        self.cookie = f"twinpace_{hashed(str(store.resolve()))[:8]}"

    def visitor(self, request: Request) -> Visitor:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return Visitor(self._verified(request, token))
        if session := request.cookies.get(self.cookie):
            with Accounts(self._store) as accounts:
                if account := accounts.by_session(session):
                    return Visitor(account, session)
        return Visitor()

    def log_in(self, request: Request, token: str) -> str:
        """Gives the session."""
        account = self._verified(request, token)
        with Accounts(self._store) as accounts:
            return accounts.begin_session(account)

    def log_out(self, visitor: Visitor) -> None:
        with Accounts(self._store) as accounts:
            accounts.end_session(visitor.session or "")

    def _verified(self, request: Request, token: str) -> Account:
        client = request.client.host if request.client else ""
        with self._lock, Accounts(self._store) as accounts:  # or many tries at once would all pass the brake
            if wait := math.ceil(self._brake.wait(client, time.monotonic())):
                text = f"Too many wrong tokens have come from your address. Try again in {wait} s."
                raise HTTPException(429, text, {"Retry-After": str(wait)})
            if account := accounts.by_token(token.strip()):
                return account
            if self._brake.failed(client, hashed(token), time.monotonic()):
                log.warning("console: a wrong token from %r", client[:64])
        request.scope["wrong_token"] = True
        raise HTTPException(401, "That token is not known. Make a new one with 'twinpace-train token'.")
