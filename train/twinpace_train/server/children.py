"""The server's own processes, which must not outlive it."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable


def call_for_the_parent(pickled: bytes, *inherited: object) -> None:
    """Unpickling the function imports much. Until then, an orphan would go on holding what it has ``inherited``."""
    serve_only_the_parent()
    pickle.loads(pickled)(*inherited)


def serve_only_the_parent() -> None:
    """Call it first in a child. The child then ignores Ctrl-C, and ends with its parent however that ends."""

    def wait(join: Callable[[], None]) -> None:
        join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if parent := multiprocessing.parent_process():
        threading.Thread(target=wait, args=[parent.join], daemon=True).start()
