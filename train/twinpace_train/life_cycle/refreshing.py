"""A candidate from the model in service and the memory: the members in use learn on, or a new one joins them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twinpace.bundle import Bundle
from twinpace.bundle.contents import sha256
from twinpace.bundle.manifest import MemberEntry
from twinpace.bundle.packing import grouped
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Flags, Floats
from twinpace.slow.weighting import Proximity, weights_of
from twinpace_train.calibration.ensemble import calibrate
from twinpace_train.ensemble import members_of, next_name, sealed
from twinpace_train.life_cycle.memory import Rows, ages
from twinpace_train.life_cycle.retraining import most_redundant
from twinpace_train.life_cycle.schedule import review_samples
from twinpace_train.member_data import pack_recordings
from twinpace_train.members.refreshing import LIGHT, THOROUGH, Emphasis, refreshed
from twinpace_train.members.training_set import FOLDS, centre_and_scale, lay_out
from twinpace_train.model_folder import Ensemble

# Half-lives, in times between reviews.
_RECENT = 1.75  # of the half of training that goes to recent rows; the other half goes to all rows alike
_LEVEL = 0.6  # of the mean error that a refresh takes out
_IN_USE = 0.2  # the mean weight on new samples from which a member is refreshed
_ELSEWHERE = 0.1  # the emphasis on rows that other members serve, so that a member knows its neighbours' conditions
# In points of FIT. A refresh pays if the outputs gain the first on average, or one of them the second.
_WORTH, _WORTH_ALONE = 0.3, 1.0


class Refresh(NamedTuple):
    candidate: Ensemble | None
    reason: str
    rows: Rows
    scores: Floats | None = None  # out of fold, by output: FIT before and after, then the RMS error before and after


def refresh(
    current: Ensemble, rows: Rows, fresh: Flags, *, add: bool, needed: bool, max_members: int, seed: int
) -> Refresh:
    """``fresh`` marks the rows that ``current`` has not learnt from. With ``add`` they get a member of their own.

    A candidate that is ``needed``, if only for its new limits, does not have to pay.
    """
    plant, known = current.bundle.plant, rows[rows.valid]
    fresh = fresh[rows.valid] & np.isfinite(known.u).all(axis=1) & np.isfinite(known.y).any(axis=1)
    if fresh.sum() < plant.batch_samples / 4:
        return Refresh(None, f"only {fresh.sum()} new samples can be learnt from", rows)
    members, entries, data = members_of(current.bundle), list(current.bundle.manifest.members), list(current.data)
    files, weights = dict(current.bundle.files), _weights(current, known.u)
    in_use = np.flatnonzero(weights[fresh].mean(axis=0) >= min(_IN_USE, weights[fresh].mean(axis=0).max()))
    if add:
        own = tuple(known[int(fresh.argmax()) :].recordings(plant))
        name, parent = next_name(entries), int(weights[fresh].mean(axis=0).argmax())
        entry = {"network": f"{name}.onnx", "arrays": f"{name}.npz", "data": sha256(pack_recordings(own))}
        members, entries = [*members, members[parent]], [*entries, entries[parent].model_copy(update=entry)]
        data, in_use = [*data, own], np.array([len(data)])
        weights = np.column_stack([weights * ~fresh[:, None], fresh])

    recordings, review = known.recordings(plant), review_samples(plant) * plant.sample_time
    # Blocks of the clock, so that a row stays in its fold from one refresh to the next.
    folds = [(own.time // (review / FOLDS) % FOLDS).astype(np.int64) for own in known.runs(plant)]
    training_set, age = lay_out(plant, recordings, folds), ages(known.time, review) / review
    recent, count = 0.5 ** (age / _RECENT), fresh @ np.isfinite(known.y).astype(float)
    spread, (before, after) = centre_and_scale(known.y)[1], np.zeros((2, len(plant.outputs)))
    judged = (weights[:, in_use].sum(axis=1) * fresh) @ np.isfinite(known.y)
    for m in in_use:
        share = weights[:, m]
        training = (recent / recent.sum() + 1 / len(age)) * (share + _ELSEWHERE * share.mean())
        emphasis = Emphasis(training, share * 0.5 ** (age / _LEVEL), share * fresh)
        result = refreshed(
            members[m], training_set, emphasis, THOROUGH if add else LIGHT, plant.training.steps, seed + int(m)
        )
        before, after, members[m] = before + result.before, after + result.after, result.member
        fit = _mean(_fit(result.after, emphasis.judged @ np.isfinite(known.y), spread))
        entries[m] = entries[m].model_copy(update={"samples": training_set.samples, "held_out_fit": fit})

    errors = np.sqrt(np.array([before, after]) / np.where(judged > 0, judged, np.nan))
    before, after = _fit(before, count, spread), _fit(after, count, spread)
    gain = f"out of fold, FIT on {fresh.sum():,} new samples goes from {_mean(before):.1f} to {_mean(after):.1f}"
    mean_gain = _mean(after - before)
    if not (needed or mean_gain >= _WORTH or (mean_gain > 0 and np.nanmax(after - before) >= _WORTH_ALONE)):
        return Refresh(None, f"it would not pay: {gain}", rows)
    for m in in_use:
        files[entries[m].network], files[entries[m].arrays] = members[m].files(training_set)
    if add:  # the errors of a condition that no member knew say nothing of those to come
        slow = rows.slow.copy()
        slow[np.flatnonzero(rows.valid)[fresh]] = (known.y - result.errors)[fresh]
        rows = replace(rows, slow=slow)
    while len(entries) > max_members:
        retired = most_redundant(data)
        del entries[retired], data[retired]
        weights = np.delete(weights, retired, axis=1)
    inputs = _inputs_by_member(plant, known.u, weights, [np.vstack([r.u for r in own]) for own in data])
    candidate = Ensemble(_calibrated(plant, entries, files, inputs, rows), tuple(data))
    return Refresh(candidate, gain, rows, np.vstack([before, after, errors]))


def calibrated_on(ensemble: Ensemble, rows: Rows) -> Ensemble:
    """The same members, with limits from the errors of service. Those of one week of training are far too calm."""
    bundle, inputs = ensemble.bundle, [np.vstack([recording.u for recording in own]) for own in ensemble.data]
    return Ensemble(_calibrated(bundle.plant, bundle.manifest.members, bundle.files, inputs, rows), ensemble.data)


def _calibrated(
    plant: Plant, entries: Sequence[MemberEntry], files: Mapping[str, bytes], inputs: Sequence[Floats], rows: Rows
) -> Bundle:
    return sealed(
        plant, entries, files, calibrate(plant, rows.recordings(plant), inputs, lambda _: [rows.served(plant)])
    )


def _weights(ensemble: Ensemble, u: Floats) -> Floats:
    """(rows, members), and 0 where an input is missing."""
    return np.nan_to_num(weights_of(grouped("proximity", Proximity, ensemble.bundle.calibration()), u))


def _inputs_by_member(plant: Plant, u: Floats, weights: Floats, first: Sequence[Floats]) -> list[Floats]:
    """A member's conditions are those that it serves. One that serves too few keeps those of its ``first`` training."""
    served = [u[(weights.argmax(axis=1) == m) & weights.any(axis=1)] for m in range(len(first))]
    return [own if len(own) >= plant.batch_samples else other for own, other in zip(served, first, strict=True)]


def _fit(squares: Floats, count: Floats, spread: Floats) -> Floats:
    """Against each output's spread over the whole memory, since a few calm days would make any change look large."""
    return np.asarray(100 * (1 - np.sqrt(squares / np.where(count > 0, count, np.nan)) / spread))


def _mean(values: Floats) -> float:
    return float(np.nanmean(values))
