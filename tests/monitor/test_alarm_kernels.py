"""The alarm level on made-up errors, without a trained model."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.monitor import plain_alarms
from twinpace.bundle.packing import grouped, named
from twinpace.monitor.alarms.baseline import PREFIX, Baseline
from twinpace.monitor.alarms.charts import Charts, limits_from, smooth_all
from twinpace.monitor.alarms.detector import Detector
from twinpace.monitor.alarms.evidence import duration
from twinpace.monitor.alarms.features import SIZE, measure_all
from twinpace.monitor.alarms.reference import Reference
from twinpace.screening.screen import Screen
from twinpace.settings.plant import MonitorSettings, Plant
from twinpace.signals.recording import Recording
from twinpace_train.calibration.alarms import alarm_baseline
from twinpace_train.calibration.charts import error_chart
from twinpace_train.calibration.habits import habits_of
from twinpace_train.calibration.out_of_fold import OutOfFoldRun

PLANT = Plant(name="made-up", sample_time="15min", inputs=["a", "b"], outputs=["w", "x", "y", "z"])
DAY = 96


def made_up(samples, seed, memory=0.0, freedom=None):
    """Errors that share a common part and follow an input. With ``freedom`` they have Student's tails."""
    random = np.random.default_rng(seed)
    u, shocks = random.normal(size=(samples, 2)), random.normal(size=(samples, 4)) + random.normal(size=(samples, 1))
    if freedom:
        shocks /= np.sqrt(random.chisquare(freedom, (samples, 1)) / freedom)
    slow = 100 + 8 * np.sin(u @ [[1, 0.5, 0.2, -1], [0, 1, -0.7, 0.4]])
    return OutOfFoldRun(u, slow + 0.3 * (lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, 0) + u[:, :1]), slow)


class Bench:
    def __init__(self, training, plant=PLANT):
        habits = habits_of([Recording(training.u, training.y)])
        charts = named("error_chart", error_chart(plant, [training.y - training.slow], np.full(4, 1e-3)))
        self.baseline = grouped(PREFIX, Baseline, alarm_baseline(plant, [training], habits, charts))
        self.screen, self.u, self.slow = Screen(plant, habits), np.zeros(2), np.zeros(4)
        self.detector = Detector(plant, self.baseline, self.screen, self.u, self.slow)
        self.rows, self.status, self.up = [], [], []

    def play(self, data, *, learn=True, plant_changed=False):
        for u, y, slow in zip(*data, strict=True):
            self.screen.take_inputs(u)
            self.screen.take_outputs(y)
            self.u[:], self.slow[:], row = np.where(np.isnan(u), self.u, u), slow, len(self.up)
            self.detector.record(row, settled=not np.isnan(slow[0]))
            if learn and (row + 1) % DAY == 0:
                self.detector.learn(row, plant_changed=plant_changed)
            self.rows.append(np.concatenate([self.screen.y - slow, self.u + 0 * slow[0], slow]))
            self.status.append(self.screen.memory.status.copy())
            self.up.append(self.detector.open is not None)
        return self.detector.take()


def test_the_features_agree_with_plain_numpy_whatever_is_missing():
    random = np.random.default_rng(0)
    x = np.column_stack([random.normal(size=(200, 20)) @ random.normal(size=(20, 20)), np.ones(200)])
    reference, rows = Reference.of(x.T @ x, np.full(4, 0.1)), 5 * random.normal(size=(301, 10))
    rows[:, :4][random.random((301, 4)) < 0.4] = rows[::20] = np.nan
    expected = [(None, rows[0], None)]
    for row in rows[1:]:
        blank = np.full(6, np.nan), row.copy(), 0.0
        expected.append(blank if np.isnan(row[-1]) else plain_alarms.measure(reference, row, expected[-1][1]))
    features, weights = np.empty((300, 6)), np.empty(300)
    measure_all(reference, rows, features, weights)
    for found, plain in zip((features, rows[1:], weights), zip(*expected[1:], strict=True), strict=True):
        np.testing.assert_allclose(found, plain, atol=1e-8)


def test_the_charts_agree_with_plain_numpy():
    random = np.random.default_rng(0)
    charts, features = Charts.without_limits(PLANT, random.random(6), 0.4), 4 * random.standard_t(2, (120, 6))
    charts.limit[:], features[random.random((120, 6)) < 0.2] = random.uniform(0.5, 3, charts.limit.shape), np.nan
    level, heights, peaks = np.zeros_like(charts.level), [], np.full((3, *charts.level.shape), np.nan)
    for row in features:
        level, height = plain_alarms.smooth(charts, level, row)
        heights.append(np.where(np.isnan(row), np.nan, height))
    smooth_all(charts, features, peaks)
    np.testing.assert_allclose(charts.level, level)
    np.testing.assert_allclose(peaks, np.nanmax(np.reshape(heights, (3, 40, *level.shape)), axis=1))


def test_the_decisions_agree_with_plain_numpy():
    bench, data = Bench(made_up(2000, 0)), made_up(1700, 1)
    data.y[100:110, 0] += 4
    data.y[300:420, 1] += 1.5
    data.y[700:720, 2] = -9999
    data.u[900:903, 0] = data.y[850:1000:3, 3] = np.nan
    data.y[903:911] += 4
    data.y[1200:1300, 3] += 3
    data.u[1300:1500] = data.y[1300:1500] = data.slow[1300:1500] = np.nan
    assert [alarm.state for alarm in bench.play(data, learn=False)] == ["raised", "cleared"] * 4
    own, rows = bench.detector, (bench.rows - bench.baseline.centre) / bench.baseline.scale
    assert (
        bench.up == plain_alarms.watch(own._setup, own._reference, own._charts, rows, np.array(bench.status)).tolist()
    )


@pytest.mark.parametrize(("memory", "freedom", "most"), [(0.0, 2.5, 3), (0.95, None, 3), (0.9, 3.0, 6)])
def test_a_year_gives_few_false_alarms_with_heavy_tails_and_correlation(memory, freedom, most):
    """The setting is one a year. Four weeks of strongly correlated errors are too few to hold it exactly."""
    alarms = Bench(made_up(28 * DAY, 0, memory, freedom)).play(made_up(365 * DAY, 1, memory, freedom))
    assert sum(alarm.state == "raised" for alarm in alarms) <= most


def test_rarer_false_alarms_mean_wider_limits():
    baseline = Bench(made_up(2000, 0, 0.9)).baseline
    plants = [PLANT.model_copy(update={"monitor": MonitorSettings(false_alarm_every=own)}) for own in ("7d", "365d")]
    weekly, yearly = (limits_from(baseline.peaks, Charts.without_limits(p, baseline.base, 0.0), p) for p in plants)
    assert (yearly[:3, :SIZE] > 1.1 * weekly[:3, :SIZE]).all()
    assert (yearly[0] > 1.1 * weekly[0]).all()  # the slower size charts stand on their floor


def test_an_offset_is_told_from_the_error_that_all_outputs_share():
    bench, data = Bench(made_up(2000, 0, 0.5)), made_up(600, 1, 0.5)
    data.y[400:, 2] -= 2
    (alarm,) = bench.play(data)
    assert (alarm.signals[0].name, round(alarm.signals[0].shift), alarm.onset) == ("y", -2, 400)
    assert alarm.row < 406
    assert bench.detector.one_output_broke_away(599)


def test_errors_that_swing_about_their_usual_mean_raise_an_alarm():
    bench, data = Bench(made_up(2000, 0, 0.95)), made_up(600, 1, 0.95)
    data.y[400:, 1] += 0.4 * (-1) ** np.arange(200)
    (alarm,) = bench.play(data)
    assert (alarm.signals[0].name, 400 <= alarm.row < 410) == ("x", True)


@pytest.mark.parametrize(("plant_changed", "states"), [(True, ["raised"]), (False, ["raised", "cleared"])])
def test_a_lasting_offset_becomes_usual_only_if_the_verdict_lets_it_and_the_clearing_says_so(plant_changed, states):
    data = made_up(40 * DAY, 1)
    data.y[200:, 0] += 2
    alarms = Bench(made_up(2000, 0)).play(data, plant_changed=plant_changed)
    assert [alarm.state for alarm in alarms] == states
    assert all(alarm.row > 200 + 3 * DAY and "may still be there" in alarm.message for alarm in alarms[1:])


def test_rounding_coarser_than_in_training_is_no_evidence():
    def still(data):
        data.slow[:, 0], data.y[:, 0] = 2.976, 2.976 + 1e-4 * data.y[:, 0] - 1e-2
        return data

    bench, data = Bench(still(made_up(2000, 0))), still(made_up(500, 1))
    data.slow[:36] = np.nan
    assert bench.play(data._replace(y=data.y.round(2))) == []


def test_a_slight_offset_does_not_raise_its_own_limit():
    bench, data = Bench(made_up(8 * DAY, 0, 0.5)), made_up(20 * DAY, 1, 0.5)
    data.y[200:, 0] += 0.7
    bench.play(OutOfFoldRun(*(part[: 3 * DAY] for part in data)), plant_changed=True)
    limits = bench.detector._charts.limit.copy()
    assert bench.detector.open
    assert bench.play(OutOfFoldRun(*(part[3 * DAY :] for part in data)), plant_changed=True) == []
    np.testing.assert_array_equal(bench.detector._charts.limit, limits)


def test_trouble_that_comes_every_day_is_one_alarm_from_its_second_time_on():
    data = made_up(14 * DAY, 1)
    data.y[: 10 * DAY][np.arange(10 * DAY) % DAY > 87, 0] = -9999
    alarms = Bench(made_up(2000, 0)).play(data)
    assert [alarm.state for alarm in alarms] == ["raised", "cleared"] * 2


def test_an_alarm_whose_sensor_is_unplugged_does_not_say_that_all_is_well():
    data = made_up(6 * DAY, 1)
    data.y[100:, 0] += 4
    data.y[160:, 0] = np.nan
    _, cleared = Bench(made_up(2000, 0)).play(data)
    assert cleared.message == "There is no value of w to judge. The trouble may still be there."


def test_an_offset_behind_a_dead_sensor_is_not_learnt_and_is_announced_after_the_repair():
    data = made_up(14 * DAY, 1)
    data.y[100 : 12 * DAY, 3] = -9999
    data.y[300:, 0] += 2
    said = [(alarm.state, alarm.signals[0].name) for alarm in Bench(made_up(2000, 0)).play(data)]
    assert said == [("raised", "z"), ("cleared", "z"), ("raised", "w")]


def test_scattered_losses_of_inputs_do_not_blind_the_alarm():
    data = made_up(6 * DAY, 1)
    data.u[np.random.default_rng(0).random(data.u.shape) < 0.1] = np.nan
    data.y[200:, 0] += 4
    assert [(alarm.state, alarm.row < 230) for alarm in Bench(made_up(2000, 0)).play(data, plant_changed=True)] == [
        ("raised", True)
    ]


def test_the_onset_is_not_taken_from_an_earlier_disturbance():
    excess = np.concatenate([np.full(60, 4.0), np.zeros(80), np.full(8, 3.0)])
    assert (duration(excess, 2.5, 0.4), duration(excess * np.sign(np.arange(148) - 100), 2.5, 0.01)) == (8, 8)
