"""Step 3: everything in a bundle that depends on the ensemble as a whole, from out-of-fold errors on all its data."""

from twinpace_train.calibration.ensemble import Trained, calibrate

__all__ = ["Trained", "calibrate"]
