import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinpace.errors import TwinpaceError
from twinpace.history.grid import MICRO, Grid, SignalRule, TagSampler
from twinpace.settings.plant import Plant

NAN = float("nan")
START = 1_767_225_600  # a midnight in UTC


def rule(sample_time="5min", **history):
    return SignalRule.of(Plant(name="p", sample_time=sample_time, inputs=["u"], outputs=["y"], history=history), "y")


def sample(rule, readings, count):
    readings = sorted(readings, key=lambda reading: reading[0])
    stamps = np.array([round((START + seconds) * MICRO) for seconds, _ in readings], dtype=np.int64)
    values = rule.clean(np.array([value for _, value in readings], dtype=float))
    return rule.sample(stamps, values, rule.grid.index(START), count)


@pytest.mark.parametrize(
    ("history", "readings", "expected"),
    [
        pytest.param({}, [(0, 1), (900, 4)], [1, NAN, NAN, 4], id="absent rows stay missing"),
        pytest.param({}, [(2, 1), (297, 2), (620, 3)], [1, 2, 3], id="jitter"),
        pytest.param({}, [(-60, 1), (240, 2), (540, 3)], [1, 2, 3], id="offset stamps"),
        pytest.param({}, [(0, 1), (31, 2)], [1, 2], id="clearly later is the next sample"),
        pytest.param({}, [(-10, 1), (0.3, 2), (10, 3)], [2], id="nearest of a faster tag"),
        pytest.param({}, [(-5, 1), (5, 2)], [1], id="earlier of two as near"),
        pytest.param({}, [(0, 1), (0, 2)], [2], id="last duplicate"),
        pytest.param({"max_age": "10min"}, [(-1, 1)], [1, 1, 1, NAN], id="age limit"),
        pytest.param({"max_age": "1h", "signals": {"y": {"max_age": "0s"}}}, [(0, 1)], [1, NAN], id="own limit"),
        pytest.param({"max_age": "1h"}, [(0, 1), (400, NAN)], [1, 1, NAN, NAN], id="bad quality ends a hold"),
        pytest.param({"missing": [888.8]}, [(0, float(np.float32(888.8))), (300, 888.7)], [NAN, 888.7], id="stand-in"),
        pytest.param({}, [(0, 3.4e38), (300, -np.inf)], [NAN, NAN], id="no sensor gives these"),
    ],
)
def test_rule(history, readings, expected):
    np.testing.assert_array_equal(sample(rule(**history), readings, len(expected)), expected)


def test_daily_samples_at_local_midnight_survive_a_clock_change():
    readings = [(day * 86400 - (3600 if day < 3 else 7200), day) for day in range(6)]
    np.testing.assert_array_equal(sample(rule("1d"), readings, 6), range(6))


@given(
    readings=st.lists(st.tuples(st.integers(-40, 200), st.sampled_from([1.0, 2.0, 3.0, 4.0, -9999.0, NAN]))),
    jitter=st.integers(0, 5),
    max_age=st.integers(0, 50),
    restart=st.integers(0, 19),
)
def test_one_reading_at_a_time_gives_the_same_samples(readings, jitter, max_age, restart):
    signal = SignalRule(Grid(10 * MICRO, jitter * MICRO), max_age * MICRO, (-9999.0,))
    first = signal.grid.index(START)
    sampler, taken = TagSampler(signal), []
    for row in range(20):
        # Each sample is taken having seen nothing stamped after it closes, so this also shows causality.
        for seconds, value in readings:
            if max(signal.grid.index(START + seconds) - first, 0) == row:
                assert START + seconds <= signal.grid.closes(first + row)
                sampler.add(START + seconds, value)
        if row == restart:
            state, sampler = sampler.readings(), TagSampler(signal)
            for reading in state:
                sampler.add(*reading)
        taken.append(sampler.take(first + row))
    np.testing.assert_array_equal(taken, sample(signal, readings, 20))


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(TwinpaceError, match="half of sample_time"):
        rule(jitter="3min")
