"""What goes wrong with sensors, done to a recording in place."""

import numpy as np

WILD = (-9999.0, 32767.0, 1e9, -1e12, 0.0, 999.9, 3e38, np.inf)


def glitch(values, rows, random):
    values[rows][: random.integers(1, 4)] = random.choice(WILD)


def noise_burst(values, rows, random):
    own = values[rows][:8]
    own += random.normal(0, 10 ** random.uniform(0, 4), len(own))


def gap(values, rows, random):
    values[rows] = np.nan


def freeze(values, rows, random):
    values[rows] = values[rows][0]


def dead(values, rows, random):
    values[rows] = random.choice(WILD)


def other_unit(values, rows, random):
    factor, offset = [(1000, 0), (0.001, 0), (1, 273.15), (100, 0)][random.integers(4)]
    values[rows] = factor * values[rows] + offset


def rounding(values, rows, random):
    values[rows] = values[rows].round(random.integers(3))


def spoil(recording, random, count, until):
    """``count`` mishaps, and a rest of the whole plant, all before the row ``until``."""
    start = random.integers(until - 80)
    for part in (recording.u, recording.y):
        part[start : start + 80] = part[start]
    for _ in range(count):
        signal, start = random.choice([0, 1, 2, 2, 3, 3]), random.integers(until - 10)
        values = [*recording.u.T, *recording.y.T][signal]
        mishap = random.choice([glitch, glitch, noise_burst, gap, freeze, dead, other_unit, rounding])
        mishap(values, slice(start, min(start + random.integers(3, 70), until)), random)
