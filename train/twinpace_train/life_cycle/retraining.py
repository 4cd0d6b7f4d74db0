"""The published rule: a member or a new ensemble from an episode's data alone, judged on the newest part of it.

The default method uses it for a changed plant. Every FIT here is of the free run, from inputs alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.monitor.verdict import Cause
from twinpace.replay.free_run import FreeRunner
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording, complete_samples
from twinpace.signals.scores import fit_percent
from twinpace_train.ensemble import extend, rebuild, retire
from twinpace_train.life_cycle.schedule import HELD_OUT, MAX_MEMBERS, fewest_samples
from twinpace_train.model_folder import Ensemble

# FIT points. The current model was trained on the older data, so even a harmless new member costs a little there.
TOLERANCE = 1.0
_STILL = 0.05  # an output is left out of a FIT while it moves less than this share of its usual spread
_VARIANCE_FLOOR = 1e-3


class FitPair(NamedTuple):
    """The two models' FIT on the same samples; NaN where it is undefined."""

    current: float
    candidate: float


@dataclass(frozen=True)
class Judgement:
    """``older`` has one score for each member of the current model, and none after a plant change."""

    accepted: bool
    reason: str
    held_out: FitPair
    older: tuple[FitPair, ...]


class Outcome(NamedTuple):
    candidate: Ensemble
    judgement: Judgement
    cause: Cause  # that the candidate answers, which need not be the alert's


def newest(recordings: Sequence[Recording], most: int) -> list[Recording]:
    """Their last ``most`` complete samples, with what lies between them."""
    cuts = _cuts(recordings, complete_samples(recordings) - most)
    return [recording[cut:] for recording, cut in zip(recordings, cuts, strict=True) if cut < len(recording)]


def retrain(
    current: Ensemble,
    cause: Cause,
    recordings: Sequence[Recording],
    *,
    max_members: int = MAX_MEMBERS,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Train on the older part of ``recordings``, which are in time order, and judge on the rest.

    A new condition adds a member; a changed plant starts a new ensemble. The candidate is exactly what was judged.

    A member that is better on the new data but spoils an older condition disagrees with an older member about the same
    inputs. So the plant has changed as well, and more data would not help: it is then treated as changed.
    """
    plant = current.bundle.plant
    if (count := complete_samples(recordings)) < fewest_samples(plant):
        raise TwinpaceError(f"retraining needs {fewest_samples(plant)} complete samples and has {count}. Gather more.")
    cuts = _held_out_from(recordings)
    training = [recording[:cut] for recording, cut in zip(recordings, cuts, strict=True) if cut]
    remark = ""
    if cause == "new_condition":
        candidate = cap_members(extend(current, training, progress), max_members)
        judgement = judge(current, candidate, cause, recordings)
        if judgement.accepted or not judgement.held_out.candidate > judgement.held_out.current:
            return Outcome(candidate, judgement, cause)
        remark = f"a further member was {judgement.reason}; so this is a new ensemble: "
    candidate = rebuild(current, training, progress)
    judgement = judge(current, candidate, "plant_changed", recordings)
    return Outcome(candidate, replace(judgement, reason=remark + judgement.reason), "plant_changed")


def judge(current: Ensemble, candidate: Ensemble, cause: Cause, recordings: Sequence[Recording]) -> Judgement:
    """Accept a candidate that is better on the held-out end of ``recordings`` and no worse on any older condition.

    After a plant change the older data describes a plant that is gone, so it does not count.
    """
    everything = [*recordings, *(recording for data in current.data for recording in data)]
    spread = _spread(np.vstack([recording.y for recording in everything]))
    held_out = _score(current, candidate, recordings, _held_out_from(recordings), spread)
    conditions = () if cause == "plant_changed" else current.data
    older = tuple(_score(current, candidate, data, [0] * len(data), spread) for data in conditions)

    gain = f"FIT on held-out new data goes from {held_out.current:.1f} to {held_out.candidate:.1f}"
    if np.isnan(held_out).any():
        return Judgement(False, "the held-out data has no moving output to compare the models on", held_out, older)
    if held_out.candidate <= held_out.current:
        return Judgement(False, f"no better: {gain}", held_out, older)
    for number, score in enumerate(older, start=1):
        if score.candidate < score.current - TOLERANCE:
            loss = f"FIT on the data of member {number} falls from {score.current:.1f} to {score.candidate:.1f}"
            return Judgement(False, f"worse on an older condition: {loss}, though {gain}", held_out, older)
    return Judgement(True, gain, held_out, older)


def cap_members(ensemble: Ensemble, max_members: int) -> Ensemble:
    """While there are too many members, retire the older of the two whose inputs are most alike."""
    while len(ensemble.data) > max_members:
        ensemble = retire(ensemble, most_redundant(ensemble.data))
    return ensemble


def most_redundant(data: Sequence[Sequence[Recording]]) -> int:
    """The older member of the pair with the least Bhattacharyya distance between their inputs."""
    inputs = [np.vstack([recording.u for recording in recordings]) for recordings in data]
    inputs = [u[np.isfinite(u).all(axis=1)] for u in inputs]
    scale = np.vstack(inputs).std(axis=0)
    inputs = [u / np.where(scale > 0, scale, 1.0) for u in inputs]
    means = [u.mean(axis=0) for u in inputs]
    covariances = [np.atleast_2d(np.cov(u.T)) + _VARIANCE_FLOOR * np.eye(len(scale)) for u in inputs]

    def distance(pair: tuple[int, int]) -> float:
        first, second = pair
        shift, shared = means[first] - means[second], (covariances[first] + covariances[second]) / 2
        volume, *own = (np.linalg.slogdet(c)[1] for c in (shared, covariances[first], covariances[second]))
        return float(shift @ np.linalg.solve(shared, shift) / 8 + (volume - sum(own) / 2) / 2)

    return min(combinations(range(len(data)), 2), key=distance)[0]


def _held_out_from(recordings: Sequence[Recording]) -> list[int]:
    return _cuts(recordings, int(complete_samples(recordings) * (1 - HELD_OUT)))


def _cuts(recordings: Sequence[Recording], left: int) -> list[int]:
    """For each recording, its first row after ``left`` complete samples in all."""
    cuts = []
    for recording in recordings:
        rows = np.flatnonzero(recording.complete)
        cuts.append(0 if left <= 0 else len(recording) if left >= len(rows) else int(rows[left]))
        left -= len(rows)
    return cuts


def _score(
    current: Ensemble, candidate: Ensemble, recordings: Sequence[Recording], starts: Sequence[int], spread: Floats
) -> FitPair:
    """Both models run over whole recordings, so their states are warm, and are scored from ``starts`` on."""
    scored = [(r, start) for r, start in zip(recordings, starts, strict=True) if start < len(r)]
    measured = np.vstack([recording.y[start:] for recording, start in scored])
    models = [FreeRunner(ensemble.bundle) for ensemble in (current, candidate)]
    runs = [np.vstack([model.run(r)[1].y[start:] for r, start in scored]) for model in models]
    measured = np.where(np.isfinite(runs).all(axis=0), measured, np.nan)
    # FIT divides by the spread, so a pump that stood still would outvote every other output.
    moving = _spread(measured) > _STILL * spread
    fits = np.array([fit_percent(measured, predicted) for predicted in runs])
    fits = fits[:, moving & np.isfinite(fits).all(axis=0)]
    return FitPair(*fits.mean(axis=1).tolist()) if fits.size else FitPair(np.nan, np.nan)


def _spread(values: Floats) -> Floats:
    return np.asarray(np.ma.masked_invalid(values).std(axis=0).filled(0.0))
