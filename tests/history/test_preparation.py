"""Counters, means, states and formulas: in files, and one live reading at a time."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from twinpace import TwinpaceError
from twinpace.history import read_history
from twinpace.history.grid import MICRO, Grid, TagSampler
from twinpace.history.preparation import Preparation
from twinpace.history.reader import for_training
from twinpace.history.streaming import stream_history
from twinpace.history.table import source
from twinpace.settings.history import Period
from twinpace.settings.plant import Plant

START, NAN = 1_704_067_200, np.nan  # 2024-01-01


def plant(signals, inputs=("u",), outputs=("y",), time="time", **history):
    return Plant(
        name="p", sample_time="5min", time=time, inputs=inputs, outputs=outputs, history={"signals": signals, **history}
    )


def read(folder, cells, own, seconds=300, **options):
    path = folder / "data.csv"
    path.write_text("time,u,y\n" + "".join(f"{START + seconds * (n + 1)},1,{cell}\n" for n, cell in enumerate(cells)))
    return read_history([path], plant({"y": own}, **options))


@pytest.mark.parametrize(
    ("counts", "own", "rates"),
    [
        ([100, 101, 103, 103], {}, [NAN, 12, 24, 0]),
        ([9997, 9999, 1, 3], {"rollover": 10_000}, [NAN, 24, 24, 24]),
        ([9997, 9999, 1, 3], {}, [NAN, 24, NAN, 24]),
        ([9000, 9002, 1, 3], {"rollover": 10_000}, [NAN, 24, NAN, 24]),  # a reset
        ([500, 502, 0, 506, 508], {}, [NAN, 24, NAN, NAN, 24]),  # a dropout
        ([500, 502, "Bad", 506, 508], {}, [NAN, 24, NAN, NAN, 24]),
        ([500, 502, -1, 508, 510], {"missing": [-1], "max_age": "5min"}, [NAN, 24, NAN, 36, 24]),
        ([0, 2, 4, 0, 2, 4, 6], {}, [NAN, 24, 24, NAN, 24, 24, 24]),  # reset every day
        ([1000, 3000], {"scale": 0.001}, [NAN, 24]),
    ],
)
def test_a_counter_becomes_a_rate(tmp_path, counts, own, rates):
    for time in ("time", None):
        if time or "max_age" not in own:
            history = read(tmp_path, counts, {"rate_per": "1h"} | own, time=time)
            np.testing.assert_allclose(history.recordings[0].y[:, 0], rates)


def test_a_fast_log_is_averaged_over_the_sample_before_its_time(tmp_path):
    burner = [0, 0, 100, 100, 100, 100, 100, 0, 0, 0] * 3 + [20] * 10
    assert read(tmp_path, burner, {"average": True}, 30).recordings[0].y[:, 0].tolist()[-4:] == [50, 50, 50, 20]
    assert any("average: true" in warning for warning in read(tmp_path, burner, {}, 30).warnings)


def test_a_stand_in_is_a_reading_and_not_a_mean(tmp_path):
    history = read(tmp_path, [-1, 1, 0, 4], {"average": True, "missing": [0]}, 150)
    assert history.recordings[0].y[:, 0].tolist() == [0, 4]


def test_states_scale_and_offset(tmp_path):
    own = {"states": {"Auto": 2, "on": 5, "1st stage": 3}, "scale": 10, "offset": 1}
    history = read(tmp_path, ["AUTO", "ON", "OFF", "1st stage", "7", "odd"], own)
    np.testing.assert_array_equal(history.recordings[0].y[:, 0], [21, 51, 1, 31, 71, NAN])
    assert "'odd'" in history.warnings[-1]


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(TwinpaceError, match=r"'Y' is neither an input nor an output.*Did you mean 'y'"):
        Preparation(plant({"Y": {"max_age": "1h"}}))
    with pytest.raises(TwinpaceError, match="an input's formula uses the output 'y'"):
        Preparation(plant({"u": {"formula": "2 * drop"}, "drop": {"formula": "a - y"}}))


def plain_windows(stamps, step, jitter):
    """For each reading its sample, by the rule's own words."""
    windows = -((jitter - stamps) // step)
    for sample in np.unique(windows):
        late = np.flatnonzero((windows == sample) & (stamps >= sample * step))
        windows[late[1:]] += 1
    return windows


@pytest.mark.parametrize("own", [{"average": True}, {"rate_per": "1h", "rollover": 500}])
@pytest.mark.parametrize("seed", range(5))
def test_the_kernel_agrees_with_numpy_however_the_readings_are_cut(own, seed):
    random, settings = np.random.default_rng(seed), plant({"y": own})
    stamps = (START + np.cumsum(random.choice([10, 20, 45, 300, 900], 800, p=[0.4, 0.3, 0.2, 0.08, 0.02]))) * MICRO
    count = np.cumsum(random.uniform(0.02, 0.04, 800) * np.diff(stamps, prepend=stamps[0]) / MICRO)
    values = np.where(random.random(800) < 0.05, NAN, count % 500)
    values[400:] = np.where(np.isnan(values[400:]), NAN, (count[400:] - count[400]) % 500)
    good, windows = np.flatnonzero(np.isfinite(values)), plain_windows(stamps, 300 * MICRO, 30 * MICRO)
    amounts, weights = np.nan_to_num(values), np.isfinite(values) * 1.0
    if "rate_per" in own:
        took = np.diff(stamps[good]) / MICRO
        known = (took <= 450) & ~((good[:-1] < 400) & (good[1:] >= 400))
        amounts, weights = np.zeros((2, 800))
        amounts[good[1:]], weights[good[1:]] = 3600 * np.diff(count[good]) * known, took * known
    totals, sizes = (np.bincount(windows - windows[0], own) for own in (amounts, weights))
    alone = (np.diff(windows, prepend=0) > 0) & (stamps > windows * 300 * MICRO)
    for row in np.flatnonzero(alone[:-1] & (np.diff(stamps) <= 150 * MICRO) & ("average" in own)):
        totals[windows[row + 1] - windows[0]] += amounts[row]
        sizes[windows[row + 1] - windows[0]] += weights[row]
    with np.errstate(invalid="ignore"):
        expected = totals / sizes

    state, pieces = None, []
    for rows in np.split(np.arange(800), np.sort(random.integers(0, 800, 30))):
        preparation = Preparation(settings, state)
        pieces.append(preparation.prepare("y", stamps[rows], values[rows]))
        state = json.loads(json.dumps(preparation.state(), allow_nan=False))
    prepared = map(np.concatenate, zip(*pieces, strict=True))
    np.testing.assert_allclose(preparation.rule("y").sample(*prepared, windows[0], len(expected)), expected)


EVERYTHING = plant(
    {
        "burner": {"average": True, "missing": [-99]},
        "mode": {"states": {"Heating": 1, "Standby": 0.5}},
        "supply": {"scale": 0.1, "offset": -273.15},
        "flow": {"rate_per": "1h", "rollover": 100},
        "drop": {"formula": "supply - return"},
        "power": {"formula": "flow * drop", "scale": 1.16},
    },
    inputs=["burner", "mode", "supply", "flow"],
    outputs=["power", "return"],
    max_age="10min",
)


def test_files_in_any_blocks_and_live_readings_across_restarts_give_the_same_samples(tmp_path, monkeypatch):
    random, readings = np.random.default_rng(0), []
    for name, seconds, cells in (
        ("burner", 20, random.choice(["0", "100", "-99", "55.5 kW"], 3000)),
        ("mode", 300, random.choice(["Heating", "standby", "OFF"], 200)),
        ("supply", 300, random.integers(3400, 3500, 200)),
        ("flow", 100, (np.cumsum(random.uniform(1, 2, 600)) % 100).round(2)),
        ("return", 150, random.normal(40, 1, 400).round(1)),
    ):
        stamps = START + seconds * np.arange(len(cells)) + random.integers(-8, 9, len(cells))
        readings += [
            (int(stamp), name, str(cell)) for stamp, cell in zip(stamps, cells, strict=True) if random.random() < 0.97
        ]
    readings.sort()
    (path := tmp_path / "long.csv").write_text(
        "time,tag,value\n" + "".join("{},{},{}\n".format(*one) for one in readings)
    )
    (recording,) = read_history([path], EVERYTHING).recordings
    whole = np.hstack([recording.u, recording.y])
    assert np.isfinite(whole).mean() > 0.97
    np.testing.assert_allclose(whole[:, 4], 1.16 * whole[:, 3] * (whole[:, 2] - whole[:, 5]))

    monkeypatch.setattr(source, "_BLOCK", 3000)
    pieces = list(stream_history([path], EVERYTHING, small=0).pieces)
    assert len(pieces) > 10
    np.testing.assert_array_equal(np.vstack([np.hstack([piece.u, piece.y]) for piece in pieces]), whole)

    grid, preparation, live = Grid.of(EVERYTHING), Preparation(EVERYTHING), []
    samplers = {name: TagSampler(preparation.rule(name)) for name in preparation.sources}
    for sample in range(grid.index(readings[0][0]), grid.index(readings[-1][0]) + 1):
        while readings and readings[0][0] <= grid.closes(sample):
            stamp, name, cell = readings.pop(0)
            for _ in range(2):  # a broker may deliver it again
                if reading := preparation.prepare_one(name, stamp, preparation.value(name, cell)):
                    samplers[name].add(*reading)
        live.append(preparation.derive(EVERYTHING.signals, {name: own.take(sample) for name, own in samplers.items()}))
        preparation = Preparation(EVERYTHING, json.loads(json.dumps(preparation.state())))
    np.testing.assert_array_equal(np.array(live), whole)


def test_a_period_keeps_its_samples_with_what_came_before_them(tmp_path):
    read(tmp_path, range(0, 2000, 2), {})
    settings = plant({"y": {"rate_per": "1h"}}).model_copy(update={"timezone": "Europe/Rome"})
    period = Period.model_validate({"from": "2024-01-02", "until": "2024-01-02T01:00Z"})
    streamed = stream_history([tmp_path / "data.csv"], settings, period=period, small=0).pieces
    for recording in (*read_history([tmp_path / "data.csv"], settings, period=period).recordings, *streamed):
        assert datetime.fromtimestamp(recording.time[0], UTC) == datetime(2024, 1, 1, 23, tzinfo=UTC)
        assert recording.y[:, 0].tolist() == [24] * 24
    with pytest.raises(TwinpaceError, match=r"runs from 2024-01-01 00:05:00 UTC.*none of it lies between"):
        read_history([tmp_path / "data.csv"], settings, period=Period(until="2023-01-01"))


def test_excluded_periods_are_gaps_in_training_only(tmp_path):
    exclude = [{"until": "2024-01-01 00:10"}, {"from": "2024-01-01 00:20", "until": "2024-01-01 00:30"}]
    history = read(tmp_path, range(1, 8), {}, exclude=exclude)
    assert history.recordings[0].y[:, 0].tolist() == [1, 2, 3, 4, 5, 6, 7]
    np.testing.assert_array_equal(for_training(history).recordings[0].y[:, 0], [2, 3, NAN, NAN, 6, 7])


def test_a_rollover_below_the_counts_draws_a_warning(tmp_path):
    assert "beyond its rollover" in read(tmp_path, [500, 502, 504], {"rate_per": "1h", "rollover": 100}).warnings[-1]


def test_one_state_cannot_have_two_numbers():
    with pytest.raises(ValueError, match="one word has two numbers"):
        plant({"y": {"states": {"Auto": 1, "AUTO": 2}}})
