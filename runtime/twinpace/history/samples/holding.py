"""For how long a reading stays valid, where plant.yaml does not say.

``fit`` keeps what is found here in the model's settings, so that the gateway holds each tag just as training did.
"""

import math
from collections.abc import Collection, Mapping

from twinpace.history.samples.signal_stats import SignalStats
from twinpace.settings.plant import DAY, Plant

_ON_CHANGE = 8  # times a tag's usual longest silence
_LONGEST = 365 * DAY


def inferred_ages(
    plant: Plant, stats: Mapping[str, SignalStats], long: Collection[str], outputs: Collection[str]
) -> dict[str, float]:
    """Age limits for tags that come at a slower rate or only on change. ``long`` are those from long files.

    An output's empty cell in a wide file stays missing: holding it would teach the model a value nobody measured. Nor
    is the rate of a counter held through its silence, which means that it has stopped.
    """
    step, ages = plant.sample_time, {}
    sparse = {name: own.share_of_gaps(1.5 * step, math.inf) for name, own in stats.items()}
    slower = {name for name, own in stats.items() if own.is_regular() and own.spacing(0.5) > 1.05 * step}
    changing = {name for name, own in stats.items() if not own.repeats_within(1.5 * step)} - slower
    if not any(sparse[name] > 0.05 for name in changing & set(long)):
        changing = {name for name in changing - set(long) if sparse[name] > 0.3}
    for name, own in stats.items():
        settings = plant.history.of(name)
        if plant.history.max_age is not None or settings.max_age is not None or (name in outputs and name not in long):
            continue
        if name in slower:
            ages[name] = math.ceil(own.spacing(0.5) / step - 0.05) * step
        elif name in changing and (name in long or sparse[name] > 0.3) and not settings.rate_per:
            ages[name] = math.ceil(_ON_CHANGE * (own.spacing(0.99) or 7 * DAY) / step) * step
    return {name: min(age, _LONGEST) for name, age in ages.items()}


def may_be_inferred(plant: Plant, name: str) -> bool:
    """Whether ``inferred_ages`` could have given the signal its own ``max_age``. A model does not say who set it."""
    age = plant.history.of(name).max_age
    if not age or plant.history.max_age is not None:
        return False
    return age == _LONGEST or math.isclose(age, round(age / plant.sample_time) * plant.sample_time)


def with_ages(plant: Plant, ages: Mapping[str, float]) -> Plant:
    signals = dict(plant.history.signals)
    for name, age in ages.items():
        signals[name] = plant.history.of(name).model_copy(update={"max_age": age})
    return plant.model_copy(update={"history": plant.history.model_copy(update={"signals": signals})})
