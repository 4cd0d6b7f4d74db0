import numpy as np

from twinpace.signals.recording import Recording
from twinpace_train.evaluation.arx import Arx


def linear_plant(samples):
    u, y = np.random.default_rng(0).normal(size=(samples, 2)), np.zeros((samples, 2))
    for k in range(2, samples):
        y[k] = [0.9 * y[k - 1, 0] - 0.2 * y[k - 2, 0] + u[k, 0], 0.5 * y[k - 1, 1] + 0.3 * y[k - 1, 0] - u[k - 2, 1]]
    return Recording(u + 50, y + 300)


def test_it_forecasts_a_linear_plant_despite_gaps_in_training():
    recording = linear_plant(6000)
    recording.y[1000:1100, 0] = np.nan
    arx = Arx(recording)
    arx.learn(recording[:5900])
    np.testing.assert_allclose(
        arx.forecast(recording[:5900], recording.u[5900:5948]), recording.y[5900:5948], atol=0.01
    )


def test_without_data_it_holds_the_last_measurement():
    recording = linear_plant(50)
    arx = Arx(recording)
    arx.learn(recording[:3])
    np.testing.assert_allclose(arx.forecast(recording[:3], recording.u[3:9]), np.tile(recording.y[2], (6, 1)))
