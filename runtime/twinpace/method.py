"""What ``method:`` in plant.yaml chooses. No other part of the runtime knows that there is more than one."""

from typing import NamedTuple

from twinpace.fast.default.model import DefaultErrorModel
from twinpace.fast.error_model import ErrorModel
from twinpace.fast.paper import PaperErrorModel
from twinpace.monitor import rules
from twinpace.settings.plant import Plant


class Method(NamedTuple):
    error_model: type[ErrorModel]
    verdicts: rules.Rule


METHODS = {"default": Method(DefaultErrorModel, rules.BY_BATCH), "paper": Method(PaperErrorModel, rules.AS_PUBLISHED)}


def method_of(plant: Plant) -> Method:
    return METHODS[plant.method]
