"""What the gateway and the server share as long-running processes: a lock, signals, a log and systemd's watchdog."""

import ctypes
import errno
import logging
import os
import signal
import socket
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from twinpace.errors import TwinpaceError

_M_MMAP_THRESHOLD = -3


class InUseError(TwinpaceError):
    pass


@contextmanager
def sole_user_of(folder: Path, patience: float = 2.0) -> Iterator[None]:
    """SQLite's file lock works alike on every system, and ends with the process however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "lock").touch()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
    with closing(
        sqlite3.connect(folder / "lock" if (folder / "lock").exists() else ":memory:", timeout=patience)
    ) as lock:
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise InUseError(
                    f"{folder} is in use by another twinpace. Stop that one, or choose another folder."
                ) from None
        yield


def start_logging() -> None:
    # systemd's journal adds its own times.
    form = "%(levelname)s %(message)s" if os.getenv("JOURNAL_STREAM") else "%(asctime)s %(levelname)s %(message)s"
    logging.basicConfig(format=form)
    for package in ("twinpace", "twinpace_train"):
        logging.getLogger(package).setLevel(logging.INFO)


def return_freed_arrays() -> None:
    """Once glibc has freed one large block, it keeps all smaller ones in its heap for good. A fixed limit ends that."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 128 * 1024)


def stop_signal() -> threading.Event:
    """Set by SIGTERM and by Ctrl-C."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop


def tell_systemd(state: str) -> None:
    if address := os.getenv("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)
