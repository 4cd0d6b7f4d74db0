"""Training away from the server's loop: in local processes, or on a Dask cluster. A job takes and gives plain bytes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

from twinpace.bundle import Bundle
from twinpace.errors import TwinpaceError
from twinpace.link.signing import pack, unpack
from twinpace.monitor.verdict import Cause
from twinpace_train import retraining
from twinpace_train.member_data import pack_recordings, unpack_recordings
from twinpace_train.model_folder import Ensemble

_CONNECT_TIMEOUT = 30


class Order(NamedTuple):
    ensemble: Sequence[bytes]
    cause: Cause
    recordings: bytes
    max_members: int
    progress: str  # a file for the share done, which a worker on another machine will not find


class Result(NamedTuple):
    reason: str
    cause: Cause
    ensemble: Sequence[bytes] | None  # if it was accepted


def packed(ensemble: Ensemble) -> list[bytes]:
    return [pack(ensemble.bundle.files), *map(pack_recordings, ensemble.data)]


def unpacked(parts: Sequence[bytes]) -> Ensemble:
    return Ensemble(Bundle.from_files(unpack(parts[0])), tuple(map(unpack_recordings, parts[1:])))


def work(order: Order) -> Result:
    def note(share: float) -> None:
        with suppress(OSError), Path(order.progress).open("r+") as file:
            file.write(f"{share:.3f}")

    current, recordings = unpacked(order.ensemble), unpack_recordings(order.recordings)
    try:
        candidate, judgement, cause = retraining.retrain(
            current, order.cause, recordings, max_members=order.max_members, progress=note
        )
    except TwinpaceError as error:
        return Result(f"training failed: {error}", order.cause, None)
    return Result(judgement.reason, cause, packed(candidate) if judgement.accepted else None)


class Workers(Protocol):
    def submit(self, order: Order) -> Future[Result]:
        """Returns at once."""

    def close(self) -> None: ...


class LocalWorkers:
    """Each job has a process of its own, so one that dies takes no other with it, and its memory is given back."""

    def submit(self, order: Order) -> Future[Result]:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve_only_the_parent)
        future = pool.submit(work, order)
        future.add_done_callback(lambda _: pool.shutdown(wait=False))
        return future

    def close(self) -> None:
        for process in multiprocessing.active_children():
            process.kill()


def _serve_only_the_parent() -> None:
    def wait(join: Callable[[], None]) -> None:
        join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if parent := multiprocessing.parent_process():
        threading.Thread(target=wait, args=[parent.join], daemon=True).start()


class DaskWorkers:
    """Each job has a connection of its own, so the scheduler may come and go. Dask reruns a dead worker's job."""

    def __init__(self, address: str, jobs: int) -> None:
        import distributed

        self._dask, self._address = distributed, address
        self._threads, self._closing = ThreadPoolExecutor(jobs), threading.Event()

    def submit(self, order: Order) -> Future[Result]:
        return self._threads.submit(self._run, order)

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _run(self, order: Order) -> Result:
        with self._dask.Client(self._address, timeout=_CONNECT_TIMEOUT, set_as_default=False) as client:
            future = client.submit(partial(work, order), key=f"twinpace-{Path(order.progress).name}")
            while not future.done():
                if self._closing.wait(0.2):
                    raise InterruptedError
            result: Result = future.result()
            return result
