"""A simulator of the AROMA district heating network, the plant of the paper's study."""

from twinpace_train.aroma.layout import Change
from twinpace_train.aroma.network import HeatingNetwork
from twinpace_train.aroma.scenario import PLANT, SAMPLES_PER_DAY, START, add_noise, make_inputs, simulate

__all__ = ["PLANT", "SAMPLES_PER_DAY", "START", "Change", "HeatingNetwork", "add_noise", "make_inputs", "simulate"]
