"""What every request must pass before anything is looked up: its Host, its origin and its size."""

import asyncio
import ipaddress
import re
import socket

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from twinpace_train.server.settings import ConsoleSettings, is_loopback

MAX_BODY_BYTES = 16_384
MAX_QUERY_BYTES = 8192
_TO_SEND = 30.0  # seconds, for a request's body
_FORWARDING = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip")
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def host_of(authority: str) -> str:
    """Empty unless it is a host, with or without a port."""
    match = re.fullmatch(r"(?:\[([0-9a-f:.]+)]|([a-z0-9._-]+))(?::\d{1,5})?", authority.lower())
    return (match[1] or match[2]) if match else ""


class Guard:
    def __init__(self, settings: ConsoleSettings, listening: str) -> None:
        self._url, self._local = settings.url, is_loopback(listening)
        public = host_of(settings.url.partition("://")[2]) if settings.url else listening.lower()
        self._names = {public} | (set() if self._local else {listening.lower(), socket.gethostname().lower()})
        self._only_local = self._local and is_loopback(public)

    def is_local(self, request: Request) -> bool:
        """Whether it can only have come from this machine. Through a proxy on this machine it may be anyone's."""
        return self._only_local and not any(name in request.headers for name in _FORWARDING)

    async def admit(self, request: Request) -> bytes:
        """Gives its body."""
        authority = request.headers.get("host", "")
        if not self._is_ours(host_of(authority)):
            raise HTTPException(400, "This console is not known by that name. Give it as console.url in server.yaml.")
        if len(request.scope["query_string"]) > MAX_QUERY_BYTES:
            raise HTTPException(414, f"The query is longer than {MAX_QUERY_BYTES:,} bytes.")
        if request.method != "POST":
            return b""
        origin = request.headers.get("origin", "").lower()
        foreign = origin and origin != self._url and origin.partition("://")[2] != authority.lower()
        if foreign or request.headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            raise HTTPException(403, "This came from another site. If it is the console's own, set console.url.")
        body = b""
        try:
            async with asyncio.timeout(_TO_SEND):
                async for piece in request.stream():
                    if len(body := body + piece) > MAX_BODY_BYTES:
                        raise HTTPException(413, f"The request is larger than {MAX_BODY_BYTES:,} bytes.")
        except (TimeoutError, ClientDisconnect):
            raise HTTPException(408, "The request did not arrive whole.") from None
        return body

    def _is_ours(self, host: str) -> bool:
        """Another site can point its own name at this machine, but not an address."""
        if host in self._names or is_loopback(host):
            return True
        try:
            ipaddress.ip_address(host)
        except ValueError:
            return False
        return not self._local
