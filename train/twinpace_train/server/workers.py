"""Training away from the server's loop: in local processes, or on a Dask cluster. A job takes and gives plain bytes."""

import multiprocessing
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

from twinpace.bundle import Bundle
from twinpace.link.signing import pack, unpack
from twinpace_train.life_cycle.memory import Memory
from twinpace_train.life_cycle.policy import Order, Result
from twinpace_train.member_data import pack_recordings, unpack_recordings
from twinpace_train.model_folder import Ensemble
from twinpace_train.server.children import serve_only_the_parent

_CONNECT_TIMEOUT = 30


class Task(NamedTuple):
    order: Order
    ensemble: Sequence[bytes]
    memory: bytes | None
    samples: bytes
    progress: str  # a file for the share done, which a worker on another machine will not find


class Done(NamedTuple):
    result: Result
    candidate: Sequence[bytes] | None  # if it was accepted
    memory: bytes | None


def packed(ensemble: Ensemble) -> list[bytes]:
    return [pack(ensemble.bundle.files), *map(pack_recordings, ensemble.data)]


def unpacked(parts: Sequence[bytes]) -> Ensemble:
    return Ensemble(Bundle.from_files(unpack(parts[0])), tuple(map(unpack_recordings, parts[1:])))


def work(task: Task) -> Done:
    from twinpace_train.life_cycle.work import carry_out  # the server's own process does without torch

    def note(share: float) -> None:
        with suppress(OSError), Path(task.progress).open("r+") as file:
            file.write(f"{share:.3f}")

    before = None if task.memory is None else Memory.unpacked(task.memory)
    result, candidate, memory = carry_out(
        task.order, unpacked(task.ensemble), before, unpack_recordings(task.samples), note
    )
    return Done(result, packed(candidate) if candidate else None, memory.packed() if memory else None)


class Workers(Protocol):
    def submit(self, task: Task) -> Future[Done]:
        """Returns at once."""

    def close(self) -> None: ...


class LocalWorkers:
    """Each job has a process of its own, so one that dies takes no other with it, and its memory is given back."""

    def submit(self, task: Task) -> Future[Done]:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), serve_only_the_parent)
        future = pool.submit(work, task)
        future.add_done_callback(lambda _: pool.shutdown(wait=False))
        return future

    def close(self) -> None:
        for process in multiprocessing.active_children():
            if not process.daemon:  # as the console's is
                process.kill()


class DaskWorkers:
    """Each job has a connection of its own, so the scheduler may come and go. Dask reruns a dead worker's job."""

    def __init__(self, address: str, jobs: int) -> None:
        import distributed

        self._dask, self._address = distributed, address
        self._threads, self._closing = ThreadPoolExecutor(jobs), threading.Event()

    def submit(self, task: Task) -> Future[Done]:
        return self._threads.submit(self._run, task)

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _run(self, task: Task) -> Done:
        with self._dask.Client(self._address, timeout=_CONNECT_TIMEOUT, set_as_default=False) as client:
            future = client.submit(partial(work, task), key=f"twinpace-{Path(task.progress).name}")
            while not future.done():
                if self._closing.wait(0.2):
                    raise InterruptedError
            result: Done = future.result()
            return result
