"""Waiting on a condition, with a deadline that a loaded machine can meet."""

import time


def until(condition, timeout=120):
    """The first true value of ``condition()``."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout} s"
        time.sleep(0.02)
    return value
