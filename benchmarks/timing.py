"""The stopwatch that benchmarks share."""

import time


def durations(action, repeats):
    """Seconds for each of ``repeats`` calls."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return times
