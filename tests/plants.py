"""A small nonlinear plant that trains in seconds: a heated tank with a varying throughput."""

import numpy as np
from scipy.signal import lfilter

from twinpace.history.csv_writer import write_recording
from twinpace.settings.plant import Plant
from twinpace.signals.recording import Recording

START = 1_767_571_200.0
YAML = """\
name: tank
sample_time: 5min
time: time
inputs: [flow, supply]
outputs: [level, outlet]
training: {units: 8, steps: 250}
fast: {window: 48}
"""
PLANT = Plant(
    name="tank",
    sample_time="5min",
    time="time",
    inputs=["flow", "supply"],
    outputs=["level", "outlet"],
    training={"units": 8, "steps": 250},
    fast={"window": 48},
)


def simulate(samples, seed=0, load=0.0, change=0.0, supply=None):
    """``load`` 1 is a new condition: a higher flow. ``change`` 1 is another plant: a wider drain and more heat loss."""
    levels, noise = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
    steps = levels.uniform(-1, 1, (samples // 6 + 1, 2)).repeat(6, axis=0)[:samples]
    u = np.column_stack([3 + steps[:, 0] + 4 * load, np.full(samples, supply) if supply else 75 + 8 * steps[:, 1]])
    y, level, heat = np.empty((samples, 2)), (3 + 4 * load) ** 2 / 4, 65.0
    for k, (flow, inlet) in enumerate(u):
        level += 0.5 * (flow - (2 + 0.4 * change) * np.sqrt(level))
        heat += 0.4 * flow / (1 + level) * (inlet - heat) - (0.05 + 0.04 * change) * (heat - 20)
        y[k] = level, heat
    return Recording(u, y + noise.normal(0, [0.01, 0.05], y.shape), START + 300.0 * np.arange(samples))


def ringing(samples, seed=0, gain=1.0):
    """A linear plant that is hard to learn from random weights: a light resonance, and a slow lag after a dead time."""
    random = np.random.default_rng(seed)
    u = random.uniform(-1, 1, ((samples + 1000) // 2, 2)).repeat(2, axis=0)
    level = lfilter([0, 0.3], [1, -2 * 0.98 * np.cos(0.6), 0.98**2], u[:, 0])
    outlet = lfilter([0, 0, 0, 0.2], [1, -0.98], u[:, 1])
    y = gain * np.column_stack([level, outlet]) + random.normal(0, 0.02, (len(u), 2))
    return Recording(u[-samples:] + np.array([3, 75]), y[-samples:], START + 300.0 * np.arange(samples))


def joined(*recordings):
    u, y = (np.vstack([getattr(recording, part) for recording in recordings]) for part in "uy")
    return Recording(u, y, START + 300.0 * np.arange(len(u)))


def write_csv(path, recording):
    write_recording(path, PLANT, recording)
    return path


def write_yaml(path):
    path.write_text(YAML)
    return path
