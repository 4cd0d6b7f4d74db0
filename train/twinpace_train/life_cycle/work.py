"""One order carried out: the memory takes in the new samples, and a candidate is trained and judged."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twinpace.bundle.packing import grouped
from twinpace.errors import TwinpaceError
from twinpace.link.messages import layout_of
from twinpace.monitor.chart import Chart
from twinpace.monitor.verdict import Cause
from twinpace.replay.free_run import FreeRunner
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Flags, Floats
from twinpace.signals.recording import Recording, complete_samples
from twinpace.slow.ensemble import WARMING
from twinpace_train.calibration.out_of_fold import out_of_fold
from twinpace_train.calibration.screening import without_freezes
from twinpace_train.ensemble import members_of
from twinpace_train.life_cycle.comparison import compare
from twinpace_train.life_cycle.drift import Levels
from twinpace_train.life_cycle.memory import Memory, Rows
from twinpace_train.life_cycle.policy import Order, Result
from twinpace_train.life_cycle.refreshing import calibrated_on, refresh
from twinpace_train.life_cycle.retraining import newest, retrain
from twinpace_train.life_cycle.schedule import HELD_OUT, review_samples
from twinpace_train.life_cycle.steps import why_no_step
from twinpace_train.method import method_of
from twinpace_train.model_folder import Ensemble

_LEAD_IN = 200  # remembered samples that settle the state before the new ones
# The default limit on drift, in RMS errors of the free run and in standard deviations of the output: the greater holds.
_DRIFT_ERRORS, _DRIFT_SPREADS = 4.0, 0.3


class Outcome(NamedTuple):
    result: Result
    candidate: Ensemble | None  # if it was accepted
    memory: Memory | None


def carry_out(
    order: Order,
    current: Ensemble,
    memory: Memory | None,
    samples: Sequence[Recording],
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """``samples`` are raw, have times, and are those from ``order.since`` to ``order.until``."""
    plant, runner = current.bundle.plant, FreeRunner(current.bundle)
    samples = [_without_excluded(plant, own) for own in samples]
    try:
        if not method_of(plant).refreshes:
            return _anew(order, current, None, samples, runner, progress)
        memory = _following(memory, current)
        seen = memory.seen if memory.seen <= order.until else -np.inf  # or else the clock was set back
        fresh = _served(runner, memory.rows, [own[int(np.sum(_time(own) <= seen)) :] for own in samples])
        memory = memory.extended(plant, fresh, order.until).without(plant, order.faults)
        rows, new, cause, remark = memory.rows, _since(memory.rows, order.onset, order.until), order.cause, None
        if cause == "plant_changed":
            remark = _why_no_step(current, rows, new)
            if remark is None and order.first_look:
                return Outcome(Result(cause, False, "the plant has made a step"), None, memory)
            if remark is None:
                return _anew(order, current, memory, samples, runner, progress)
            rows, cause = replace(rows, valid=rows.valid | new), "routine"
        elif cause == "routine" and _is_unjudged(order, rows, new) and not _why_no_step(current, rows, new):
            reason = "the errors have made a step, which the monitor cannot judge until the faulty sensor is repaired"
            result = Result(cause, False, reason, _levels(runner, None, rows, new, familiar=True))
            return Outcome(result, None, replace(memory, rows=replace(rows, valid=rows.valid & ~new)))
        add = cause == "new_condition"
        candidate, reason, rows, scores = refresh(
            current, rows, new, add=add, needed=bool(remark), max_members=order.max_members, seed=order.seed
        )
        reason = f"{remark}; {reason}" if remark else reason
        result = Result(cause, candidate is not None, reason, _levels(runner, candidate, rows, new, familiar=not add))
        if candidate and order.compare:
            judged = replace(rows, y=np.where(rows.valid[:, None], rows.y, np.nan))[-int(new.sum()) - _LEAD_IN :]
            result = result._replace(
                comparison=compare(current, candidate, judged.recordings(plant), int(new.sum()), scores)
            )
        return Outcome(result, candidate, replace(memory, rows=rows))
    except TwinpaceError as error:
        return Outcome(Result(order.cause, False, f"training failed: {error}"), None, memory)


def _is_unjudged(order: Order, rows: Rows, new: Flags) -> bool:
    """While a sensor is at fault, the monitor says nothing of the other outputs."""
    blind = any(fault.open and fault.kind == "sensor_fault" for fault in order.faults)
    return blind and bool(np.isfinite(rows.y[new & rows.valid]).any())


def _why_no_step(current: Ensemble, rows: Rows, new: Flags) -> str | None:
    """Earlier rows of a change that nobody has accepted do not count as usual."""
    counted = new | rows.valid | ~np.logical_or.accumulate(rows.valid)
    chart, errors = grouped("error_chart", Chart, current.bundle.calibration()), (rows.y - rows.slow)[counted]
    return why_no_step(chart, errors, len(errors) - int(new.sum()), current.bundle.plant.batch_samples)


def _anew(
    order: Order,
    current: Ensemble,
    memory: Memory | None,
    samples: Sequence[Recording],
    runner: FreeRunner,
    progress: Callable[[float], None] | None,
) -> Outcome:
    """The published rule: a member or an ensemble from the episode's samples alone."""
    episode = [own[int(np.sum(_time(own) < order.onset)) :] for own in samples]
    believed = newest([runner.screen.over(own).recording for own in episode if len(own)], order.most)
    cause: Cause = "new_condition" if order.cause == "new_condition" else "plant_changed"
    candidate, judgement, found = retrain(current, cause, believed, max_members=order.max_members, progress=progress)
    if memory and judgement.accepted:
        candidate = calibrated_on(candidate, _following(memory, candidate).rows)
    result = Result(found, judgement.accepted, judgement.reason)
    if judgement.accepted and order.compare:
        count = complete_samples(believed)
        held_out = sum(map(len, newest(believed, count - int(count * (1 - HELD_OUT)))))
        result = result._replace(comparison=compare(current, candidate, believed, held_out))
    return Outcome(result, candidate if judgement.accepted else None, memory)


def _following(memory: Memory | None, ensemble: Ensemble) -> Memory:
    """The memory for this ensemble. One that shares no member with the last describes another plant.

    Its own training data then takes over. The older rows still tell how large errors get in service.
    """
    plant, lineage = ensemble.bundle.plant, tuple(entry.data for entry in ensemble.bundle.manifest.members)
    if memory and set(lineage) & set(memory.lineage):
        return replace(memory, lineage=lineage)
    runs = out_of_fold(plant, members_of(ensemble.bundle), ensemble.data, ensemble.bundle.calibration())
    recordings = [recording for own in ensemble.data for recording in own]
    u, y = np.vstack([own.u for own in recordings]), np.vstack([own.y for own in recordings])
    # Without timestamps, service counts from 0, so training lies before that.
    times = [plant.sample_time * np.arange(-len(own) - 1, -1) if own.time is None else own.time for own in recordings]
    time = np.concatenate(times)
    rows = Rows(time.astype(float), u, y, np.vstack([run.slow for run in runs]), np.ones(len(u), bool))
    if memory is None or memory.layout != layout_of(plant):
        return Memory(rows, -np.inf, lineage, layout_of(plant))
    faulty = np.logical_and.accumulate(~memory.rows.valid[::-1])[::-1]
    older = memory.rows[~faulty]  # without the errors of the change itself
    older = replace(older, valid=np.zeros_like(older.valid))
    return replace(memory, rows=Rows.joined([older, rows]), lineage=lineage)


def _without_excluded(plant: Plant, samples: Recording) -> Recording:
    time, y = _time(samples), samples.y.copy()
    for start, until in (period.seconds(plant.timezone) for period in plant.history.exclude):
        y[(start <= time) & (time < until)] = np.nan
    return replace(samples, y=y)


def _served(runner: FreeRunner, past: Rows, samples: Sequence[Recording]) -> list[Rows]:
    """The samples as the model in service believed and answered them."""
    plant, found = runner.slow.plant, []
    *_, tail = past[-_LEAD_IN:].runs(plant)
    for own in filter(len, samples):
        lead = tail if abs((_time(own)[0] - tail.time[-1]) / plant.sample_time - 1) < 0.5 else tail[:0]
        time, start = np.append(lead.time, _time(own)), len(lead.time)
        screened, run = runner.run(Recording(np.vstack([lead.u, own.u]), np.vstack([lead.y, own.y]), time))
        believed = without_freezes(screened)
        run.y[:WARMING] = np.nan
        found.append(Rows(time, believed.u, believed.y, run.y, np.ones(len(time), bool))[start:])
    return found


def _since(rows: Rows, onset: float, until: float) -> Flags:
    """The last rows, back to ``onset``. Training data or a wrong clock may have put such times further back too."""
    within = (rows.time >= onset) & (rows.time <= until) & (np.diff(rows.time, append=np.inf) > 0)
    return np.asarray(np.logical_and.accumulate(within[::-1])[::-1])


def _levels(runner: FreeRunner, candidate: Ensemble | None, rows: Rows, new: Flags, *, familiar: bool) -> Levels:
    """A candidate's move is measured on the rows just before the new ones, so that new conditions do not count.

    Nor does a member that is added for one: it leaves the others as they were.
    """
    plant, errors = runner.slow.plant, rows.y - rows.slow

    def by_output(values: Floats) -> dict[str, float]:
        return {name: float(value) for name, value in zip(plant.outputs, values, strict=True) if np.isfinite(value)}

    limits = np.maximum(_DRIFT_ERRORS * np.sqrt(_means(errors[~new] ** 2)), _DRIFT_SPREADS * runner.output_spread)
    moved, known = {}, rows[~new & rows.valid][-review_samples(plant) - WARMING :].recordings(plant)
    if candidate and known and familiar:
        models = runner.slow, FreeRunner(candidate.bundle).slow
        old, tried = (np.vstack([model.free_run(own.u, own.time).y for own in known])[WARMING:] for model in models)
        moved = by_output(_means(tried - old))
    limited = by_output(np.where(runner.output_spread > 0, limits, np.nan)) | plant.life_cycle.drift_limits
    return Levels(by_output(_means(errors[new & rows.valid])) if familiar else {}, moved, limited)


def _means(values: Floats) -> Floats:
    count = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(count > 0, count, np.nan))


def _time(recording: Recording) -> Floats:
    if recording.time is None:
        raise TwinpaceError("the life cycle needs the samples' times.")
    return recording.time
