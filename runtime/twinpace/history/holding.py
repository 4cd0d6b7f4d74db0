"""For how long a reading stays valid, where plant.yaml does not say.

``fit`` keeps what is found here in the model's settings, so that the gateway holds each tag just as training did.
"""

import math
from collections.abc import Collection, Mapping

from twinpace.history.signal_stats import SignalStats
from twinpace.settings.history import SignalSettings
from twinpace.settings.plant import DAY, Plant

_ON_CHANGE = 8  # times a tag's usual longest silence


def inferred_ages(plant: Plant, censuses: Mapping[str, SignalStats], long: Collection[str]) -> dict[str, float]:
    """Age limits for tags that come at a slower rate or only on change. ``long`` are those from long files.

    An output's empty cell in a wide file stays missing: holding it would teach the model a value nobody measured.
    """
    step, ages = plant.sample_time, {}
    sparse = {name: census.share_of_gaps(1.5 * step, math.inf) for name, census in censuses.items()}
    regular = {
        name for name, c in censuses.items() if c.share_of_gaps(0.85 * c.spacing(0.5), 1.15 * c.spacing(0.5)) > 0.8
    }
    slower = {name for name in regular if censuses[name].spacing(0.5) > 1.05 * step}
    changing = {name for name, census in censuses.items() if not census.repeats_within(1.5 * step)} - slower
    if not any(sparse[name] > 0.05 for name in changing & set(long)):
        changing = {name for name in changing - set(long) if sparse[name] > 0.3}
    for name, census in censuses.items():
        own = plant.history.signals.get(name)
        configured = plant.history.max_age is not None or (own is not None and own.max_age is not None)
        if configured or (name in plant.outputs and name not in long):
            continue
        if name in slower:
            ages[name] = math.ceil(census.spacing(0.5) / step - 0.05) * step
        elif name in changing and (name in long or sparse[name] > 0.3):
            ages[name] = math.ceil(_ON_CHANGE * (census.spacing(0.99) or 7 * DAY) / step) * step
    return {name: min(age, 365 * DAY) for name, age in ages.items()}


def with_ages(plant: Plant, ages: Mapping[str, float]) -> Plant:
    signals = dict(plant.history.signals)
    for name, age in ages.items():
        signals[name] = signals.get(name, SignalSettings()).model_copy(update={"max_age": age})
    return plant.model_copy(update={"history": plant.history.model_copy(update={"signals": signals})})
