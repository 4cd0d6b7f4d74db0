import base64
import zlib
from types import SimpleNamespace

import numpy as np

from twinpace.signals.recording import Recording
from twinpace_train.report.series import pack_series


def noisy(samples, outputs):
    random = np.random.default_rng(0)
    predicted = 300 + 10 * np.sin(np.arange(samples)[:, None] / 40 + np.arange(outputs))
    trace = SimpleNamespace(
        y=predicted,
        slow=predicted + random.normal(0, 0.3, predicted.shape),
        lower=predicted - 0.1,
        upper=predicted + 0.1,
        weights=random.dirichlet([1, 1], samples),
        error_t2=random.uniform(0.1, 0.9, samples),
        input_t2=random.uniform(0.1, 0.9, samples),
    )
    return Recording(np.zeros((samples, 1)), predicted + random.normal(0, 0.05, predicted.shape)), trace


def unpack(series):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(series["packed"])), np.uint8).reshape(4, -1)
    return planes.T.copy().view("<f4").reshape(-1, series["points"])


def test_a_short_recording_keeps_every_sample_and_every_gap():
    recording, trace = noisy(500, 2)
    recording.y[10:20, 1], recording.y[30, 1] = np.nan, 1e9
    curves = unpack(pack_series(recording, trace))
    np.testing.assert_allclose(curves[5], recording.y[:, 1], atol=0.001, rtol=1e-7)
    np.testing.assert_allclose(curves[2], trace.slow[:, 0], atol=0.001)
    np.testing.assert_allclose(curves[10:12].T, trace.weights, atol=0.001)
    np.testing.assert_allclose(10 ** curves[13], trace.input_t2, rtol=0.01)


def test_a_year_stays_small_and_keeps_its_spikes():
    recording, trace = noisy(105_120, 17)
    recording.y[70_001, 0], trace.error_t2[50_002] = 250.0, 1000.0
    series = pack_series(recording, trace)
    curves = unpack(series)
    assert series["group"] > 1
    assert len(series["packed"]) < 8e6
    assert curves[0, 70_001 // series["group"]] == 250.0
    assert curves[-2, 50_002 // series["group"]] == 3.0
