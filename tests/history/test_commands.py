"""What the commands say about values that were read and did not arrive."""

import numpy as np
import pytest

from tests.plants import PLANT, simulate
from twinpace_train.commands.fit import screening_warnings
from twinpace_train.commands.samples import samples


def test_only_a_signal_that_loses_over_a_hundredth_of_its_values_is_named():
    read = simulate(1000)
    read.u[:100, 0], read.y[[200, 300], 0], read.y[500:540, 1] = np.nan, -9999, -9999
    (warning,) = screening_warnings(PLANT, [read])
    assert "40 of the 1,000 values of 'outlet' (4.0%)" in warning
    assert "plausible:" in warning


@pytest.mark.parametrize("cause", ["frozen", "spikes"])
def test_a_plausible_range_is_not_advised_where_it_would_not_help(cause):
    read = simulate(2000)
    if cause == "frozen":
        read.y[500:900, 1] = read.y[500, 1]
    else:
        read.y[50::60, 1] += np.random.default_rng(0).uniform(100, 200, 33)
    (warning,) = screening_warnings(PLANT, [read])
    assert (cause in warning, "plausible" in warning) == (True, False)
    assert screening_warnings(PLANT.model_copy(update={"plausible": {"outlet": (0, 1000)}}), [read]) == [warning]


def test_samples_names_an_output_that_a_misspelt_formula_leaves_empty(tmp_path, capsys):
    data, plant = tmp_path / "data.csv", tmp_path / "plant.yaml"
    data.write_text("time,u,heat\n2024-01-15 06:00,1,2\n2024-01-15 07:00,2,3\n")
    plant.write_text(
        "{name: p, sample_time: 1h, time: time, inputs: [u], outputs: [y], history: {signals: {y: {formula: haet}}}}"
    )
    samples([data], tmp_path / "out.csv", plant)
    assert "no sample has a value for y." in capsys.readouterr().err
