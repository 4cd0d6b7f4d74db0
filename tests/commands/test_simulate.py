from datetime import datetime

import numpy as np
import pytest

from twinpace.errors import TwinpaceError
from twinpace.history import read_history
from twinpace.settings.plant import Plant
from twinpace.settings.yaml_file import read_settings
from twinpace_train import aroma
from twinpace_train.commands.simulate import simulate


def test_its_two_files_read_back_as_the_simulation(tmp_path):
    data, settings = tmp_path / "day.csv", tmp_path / "plant.yaml"
    simulate(data, settings, days=1, seed=3, start=datetime(2026, 1, 6), extra_load=50, pipes=0.05, noise=2)
    plant = read_settings(settings, Plant)
    (read,) = read_history([data], plant).recordings
    expected = aroma.simulate(1, seed=3, extra_load=50, change=aroma.Change(pipes=0.05), noise=2)
    assert plant == aroma.PLANT
    np.testing.assert_allclose(np.hstack([read.u, read.y]), np.hstack([expected.u, expected.y]), rtol=1e-5)
    np.testing.assert_array_equal(read.time, expected.time + 86400)


def test_a_simulation_that_reports_each_day_is_the_same_as_one_run():
    shares, network = [], aroma.HeatingNetwork(aroma.Change())
    recording = aroma.simulate(2.5, seed=3, noise=0, progress=shares.append)
    network.settle(recording.u[0])
    np.testing.assert_array_equal(recording.y, network.run(recording.u))
    assert shares == [0.4, 0.8, 1.0]


@pytest.mark.parametrize(
    ("options", "words"),
    [({"days": 0}, "--days"), ({"days": np.nan}, "--days"), ({"noise": -1}, "--noise"), ({"pipes": 5}, "-0.2 to 0.3")],
)
def test_impossible_options_write_nothing(tmp_path, options, words):
    with pytest.raises(TwinpaceError, match=words):
        simulate(tmp_path / "day.csv", tmp_path / "plant.yaml", **options)
    assert not list(tmp_path.iterdir())
