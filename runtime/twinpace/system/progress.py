"""The progress of long work, on standard error: a bar on a terminal, and a plain line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from twinpace.system.console import err

_QUIET = 10.0  # seconds between a log's lines


@contextmanager
def progress_bar(title: str, *, lines: int = 0) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done, from 0 to 1. Work that cannot tell its share need not call it.

    Quick work leaves nothing in a log, unless it asks for about ``lines`` lines however quick it is.
    """
    if err.is_terminal:
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

        columns = TextColumn(title), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        with Progress(*columns, console=err, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=None)
            yield lambda share: bar.update(task, total=1.0, completed=share)
        return
    log, finished = _Log(title, lines), threading.Event()
    # A thread, since compiling, reading a file and a backtest's retraining report no share for minutes.
    clock = threading.Thread(target=log.repeat_until, args=(finished,), name="progress", daemon=True)
    clock.start()
    try:
        yield log.advance
    finally:
        finished.set()
        clock.join()


class _Log:
    def __init__(self, title: str, lines: int) -> None:
        self._title, self._lines, self._part = title, lines, -1 if lines else 0
        self._began = self._said = time.monotonic()
        self._share: float | None = None

    def advance(self, share: float) -> None:
        self._share = share
        if (part := int(share * self._lines)) > self._part:
            self._part = part
            self._say()

    def repeat_until(self, finished: threading.Event) -> None:
        while not finished.wait(self._said + _QUIET - time.monotonic()):
            if time.monotonic() - self._said >= _QUIET:
                self._say()

    def _say(self) -> None:
        self._said = time.monotonic()
        state = "still going" if self._share is None else "finishing" if self._share >= 1 else f"{self._share:.0%}"
        with suppress(OSError):  # the work goes on without its log; rich would end it by closing standard output
            sys.stderr.write(f"{self._title}: {state} after {self._said - self._began:.0f} s\n")
