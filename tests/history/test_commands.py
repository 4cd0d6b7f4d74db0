"""What fit and add say when screening takes much of what was read."""

import numpy as np

from twinpace.signals.recording import Recording
from twinpace_train.commands.fit import screening_warnings


def test_only_a_signal_that_loses_over_a_hundredth_of_its_values_is_named():
    read, believed = np.ones((2, 300, 3))
    read[:100, 0] = believed[:102, 0] = believed[:12, 2] = np.nan
    recordings = [[Recording(own[:, :2], own[:, 2:])] for own in (read, believed)]
    (warning,) = screening_warnings(["gappy", "whole", "heat"], *recordings)
    assert "12 of the 300 values of 'heat' (4.0%)" in warning
    assert "plausible:" in warning
