"""What the commands say about values that were read and did not arrive."""

import numpy as np

from twinpace.signals.recording import Recording
from twinpace_train.commands.fit import screening_warnings
from twinpace_train.commands.samples import samples


def test_only_a_signal_that_loses_over_a_hundredth_of_its_values_is_named():
    read, believed = np.ones((2, 300, 3))
    read[:100, 0] = believed[:102, 0] = believed[:12, 2] = np.nan
    recordings = [[Recording(own[:, :2], own[:, 2:])] for own in (read, believed)]
    (warning,) = screening_warnings(["gappy", "whole", "heat"], *recordings)
    assert "12 of the 300 values of 'heat' (4.0%)" in warning
    assert "plausible:" in warning


def test_samples_names_an_output_that_a_misspelt_formula_leaves_empty(tmp_path, capsys):
    data, plant = tmp_path / "data.csv", tmp_path / "plant.yaml"
    data.write_text("time,u,heat\n2024-01-15 06:00,1,2\n2024-01-15 07:00,2,3\n")
    plant.write_text(
        "{name: p, sample_time: 1h, time: time, inputs: [u], outputs: [y], history: {signals: {y: {formula: haet}}}}"
    )
    samples([data], tmp_path / "out.csv", plant)
    assert "no sample has a value for y." in capsys.readouterr().err
