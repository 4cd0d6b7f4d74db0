import numpy as np
import pytest

from tests import naive
from tests.plants import PLANT
from twinpace.monitor.chart import Chart, examine, summarise, t_squared
from twinpace.settings.plant import MonitorSettings
from twinpace_train.calibration.charts import error_chart, input_chart, published_chart


def test_the_kernel_agrees_with_plain_numpy_whatever_is_missing():
    random = np.random.default_rng(0)
    root, values = random.normal(size=(5, 7)), random.normal(size=(300, 5))
    chart = Chart(
        random.normal(size=5), random.uniform(1, 2, 5), root @ root.T, root[:, :5], np.full(5, 0.5), np.ones(3)
    )
    whole = summarise(chart, values)
    z = (values - chart.centre) / chart.scale
    assert whole.level == pytest.approx(np.prod(np.sqrt(1 + np.sum(z @ chart.precision * z, axis=1)) ** (1 / 300)))
    assert whole.shift == pytest.approx(2 * np.linalg.norm(np.clip(z @ chart.basis.T, -1, 1).mean(axis=0)))
    np.testing.assert_allclose(examine(chart, values)[2], z @ chart.precision * z)

    values[random.random(values.shape) < 0.4] = np.nan
    expected = [naive.t_squared(chart.centre, chart.scale, chart.precision, row) for row in values]
    assert np.isnan(expected).any()
    np.testing.assert_allclose(t_squared(chart, values), expected)


@pytest.mark.parametrize(
    "calibrate",
    [
        lambda values, least: input_chart(PLANT, values, least),
        lambda values, least: error_chart(PLANT, [values], least),
        lambda values, least: published_chart(PLANT, [values], least),
    ],
)
def test_a_chart_of_singular_data_sees_a_move_into_the_null_space(calibrate):
    def data(seed, samples):
        x = np.random.default_rng(seed).normal(size=samples)
        return np.column_stack([x, 2 * x, np.full(samples, 7.0), np.zeros(samples)])

    chart, usual = calibrate(data(0, 2016), np.full(4, 1e-3)), data(1, 288)
    assert np.median(t_squared(chart, usual)) < chart.limits[0]
    for move in np.array([[1, -2, 0, 0], [0, 0, 0.5, 0]]):
        assert np.median(t_squared(chart, usual + move)) > chart.limits[0]


def test_rarer_false_alarms_mean_wider_limits():
    errors = np.random.default_rng(0).normal(size=(2016, 6)).cumsum(axis=0) % 3
    plants = [PLANT.model_copy(update={"monitor": MonitorSettings(false_alarm_every=own)}) for own in ("30d", "365d")]
    monthly, yearly = (error_chart(plant, [errors], np.zeros(6)).limits[1:] for plant in plants)
    assert (yearly >= monthly).all()
    assert (yearly > monthly).any()
