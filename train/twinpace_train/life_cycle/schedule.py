"""How many samples each kind of job waits for, and how long routine versions are kept."""

from collections.abc import Collection, Mapping
from math import ceil
from typing import NamedTuple

from twinpace.monitor.verdict import Cause
from twinpace.settings.plant import DAY, Plant
from twinpace_train.members.training_set import LEAST_SAMPLES
from twinpace_train.method import method_of

HELD_OUT = 0.2  # the newest share of an episode's data, which a new ensemble never trains on
MAX_MEMBERS = 8
_REVIEW_EVERY, _MOST_BATCHES = 4 * DAY, 16  # on real plants a model loses about a point of FIT in four days
_WEEK_OF_BATCHES = 7
_NEWEST_KEPT, _MONTHS_KEPT, _MONTH = 8, 12, 30 * DAY


class Schedule(NamedTuple):
    """Counts are in samples."""

    sample_time: float
    batch: int
    review: int | None  # between routine reviews; None for a method that has none
    gather: dict[Cause, int]  # complete samples from an episode's onset

    @classmethod
    def of(cls, plant: Plant, gather: float | None = None) -> "Schedule":
        """``gather`` is in seconds, in place of the defaults for both causes."""
        batch, review, fewest = plant.batch_samples, review_samples(plant), fewest_samples(plant)
        added = changed = max(_WEEK_OF_BATCHES * batch, fewest)
        if refreshes := method_of(plant).refreshes:
            added, changed = review, max(min(round(7 * DAY / plant.sample_time), changed), fewest)
        if gather is not None:
            given = round(gather / plant.sample_time)
            added, changed = max(given, batch if refreshes else fewest), max(given, fewest)
        needed: dict[Cause, int] = {"new_condition": added, "plant_changed": changed}
        return cls(plant.sample_time, batch, review if refreshes else None, needed)


def review_samples(plant: Plant) -> int:
    """Whole batches, since a review trains only on samples that have had their verdict."""
    batch, given = plant.batch_samples, plant.life_cycle.review_every
    batches = round((given or _REVIEW_EVERY) / (batch * plant.sample_time))
    return batch * max(batches if given else min(batches, _MOST_BATCHES), 1)


def fewest_samples(plant: Plant) -> int:
    """The fewest complete samples that leave enough to train a new ensemble on, once a part is held out."""
    return ceil(max(LEAST_SAMPLES, 2 * plant.batch_samples) / (1 - HELD_OUT)) + 1


def samples_before_retry(needed: int, failures: int) -> int:
    """Further complete samples to await after ``failures`` rejections: half of ``needed``, doubling to four times."""
    return ceil(needed * 2.0 ** min(failures - 2, 2))


def superfluous(made: Mapping[int, float], spare: Collection[int]) -> list[int]:
    """Of routine versions with their times: all but the newest eight, one for each of twelve months, and ``spare``."""
    versions = sorted(made)
    monthly = {made[version] // _MONTH: version for version in reversed(versions[:-_NEWEST_KEPT])}
    kept = {*versions[-_NEWEST_KEPT:], *sorted(monthly.values())[-_MONTHS_KEPT:], *spare}
    return [version for version in versions if version not in kept]
