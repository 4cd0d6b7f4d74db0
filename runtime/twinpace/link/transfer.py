"""Models travel in chunks that the gateway asks for, so it sets the pace and resumes where it stopped."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from twinpace.bundle import Bundle
from twinpace.link.messages import CHUNK_BYTES, CHUNKS_PER_REQUEST, Chunk, ChunkRequest, Offer
from twinpace.link.signing import Package, RefusalError, Trust

_LONGEST_WAIT = 16  # times ``retry``


def chunks(content: BinaryIO, request: ChunkRequest) -> Iterator[Chunk]:
    """The server's answer to ``request``, from the packed bundle ``content``."""
    size = content.seek(0, 2)
    for offset in range(request.offset, min(request.offset + request.count * CHUNK_BYTES, size), CHUNK_BYTES):
        content.seek(offset)
        yield Chunk(sha256=request.sha256, offset=offset, data=content.read(CHUNK_BYTES))


class Delivery(NamedTuple):
    offer: Offer
    bundle: Bundle


class Receiver:
    """Fetches one plant's models into ``folder``, which is its own. Not thread-safe; a full disk raises OSError.

    Pass every Offer to ``consider`` and every Chunk to ``accept``, and publish whatever ``request`` returns after
    each of them and about once a second. Times are those of a monotonic clock, in seconds.
    """

    def __init__(self, folder: Path, trust: Trust, *, retry: float = 30.0) -> None:
        self._folder, self._trust, self._retry = folder, trust, retry
        self._settled: deque[Offer] = deque(maxlen=16)
        self._offer: Offer | None = None
        self._newest = 0
        self._held = 0
        self._resumed = False
        self._asked_until = 0
        self._quiet_since: float | None = None
        self._patience = 1

    def consider(self, offer: Offer, *, newest: int) -> None:
        """Start or resume fetching, or raise RefusalError. Repeats of an offer are ignored, so it is refused once."""
        if offer == self._offer:
            self._patience = 1
        if offer == self._offer or offer in self._settled:
            return
        try:
            self._trust.check(offer, newest=newest)
        except RefusalError:
            self._settled.append(offer)
            raise
        if self._offer is not None and offer.version < self._offer.version:
            return
        part = self._part(offer)
        self._folder.mkdir(parents=True, exist_ok=True)
        for other in self._folder.glob("*.part"):
            if other != part:
                other.unlink()
        part.touch()
        # The last chunk on disk is fetched again: it may be torn, and a whole file needs a chunk to finish it.
        self._held = max(min(part.stat().st_size, offer.size) - 1, 0) // CHUNK_BYTES * CHUNK_BYTES
        self._offer, self._newest, self._resumed = offer, newest, self._held > 0
        self._asked_until, self._patience = 0, 1

    def request(self, now: float) -> ChunkRequest | None:
        """The next request, when the last is answered or has gone unanswered for too long."""
        if self._offer is None:
            return None
        if self._quiet_since is None:
            self._quiet_since = now
        if self._held < self._asked_until:
            if now - self._quiet_since < self._retry * self._patience:
                return None
            self._patience = min(2 * self._patience, _LONGEST_WAIT)
        self._asked_until, self._quiet_since = self._held + CHUNKS_PER_REQUEST * CHUNK_BYTES, now
        return ChunkRequest(sha256=self._offer.sha256, offset=self._held)

    def accept(self, chunk: Chunk) -> Delivery | None:
        """The verified bundle once ``chunk`` completes it, or RefusalError. A chunk out of turn is ignored."""
        offer = self._offer
        if offer is None or (chunk.sha256, chunk.offset) != (offer.sha256, self._held):
            return None
        part = self._part(offer)
        part.touch()
        with part.open("r+b") as stream:
            stream.seek(self._held)
            stream.write(chunk.data)
            stream.truncate()
        self._held += len(chunk.data)
        self._quiet_since, self._patience = None, 1
        return self._finish(offer, part) if self._held >= offer.size else None

    def forget(self) -> None:
        """Take a repeat of a delivered offer as new: for when installing failed for a passing reason."""
        self._settled.clear()

    def _finish(self, offer: Offer, part: Path) -> Delivery | None:
        content = part.read_bytes()
        part.unlink()
        try:
            bundle = self._trust.open(Package(offer, content), newest=self._newest)
        except RefusalError as refusal:
            if refusal.reason == "altered" and self._resumed:
                # The part file is not synced, so a power cut may have damaged it. Only a fresh copy is judged.
                self._held, self._asked_until, self._resumed = 0, 0, False
                return None
            self._settle(offer)
            raise
        self._settle(offer)
        return Delivery(offer, bundle)

    def _settle(self, offer: Offer) -> None:
        self._settled.append(offer)
        self._offer = None

    def _part(self, offer: Offer) -> Path:
        return self._folder / f"{offer.sha256}.part"
