"""One signal of a plant over a period, with what its gateway published for it, thinned out for a chart."""

import math
from typing import Any

import numpy as np

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.link.messages import PREDICTED, layout_of, unpack_predictions
from twinpace.settings.plant import DAY, Plant
from twinpace.signals.arrays import TOO_LARGE, Floats, Integers
from twinpace_train.console import timeline
from twinpace_train.console.queries import SignalsQuery
from twinpace_train.server.approval import known
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.situation import Situation
from twinpace_train.server.store import FleetStore, Key
from twinpace_train.server.text import utc

MOST_POINTS = 2400
_MOST_PERIODS, _USUAL_BATCHES = 120, 7


class BadQueryError(TwinpaceError):
    pass


def signals_report(store: FleetStore, registry: ModelRegistry, key: Key, query: SignalsQuery) -> dict[str, Any]:
    """Without a period it gives the last seven batches."""
    running, events, situation = registry.running(store, key), store.events(key), store.situation(key) or Situation()
    plant, findings = running.plant if running else None, timeline.verdicts(events, store.verdicts(key))
    step, batch = (plant.sample_time, plant.batch_samples * plant.sample_time) if plant else (300.0, DAY)
    signal = query.signal or (plant.outputs[0] if plant else None)
    if plant and signal not in plant.signals:
        raise BadQueryError(f"signal: the plant has none of that name.{did_you_mean(signal or '', plant.signals)}")

    stored_from, record = store.samples_start(key, layout_of(plant)) if plant else None, store.last_record(key)
    ends = [situation.last_sample, record and record[0] - record[1], *(finding.time for finding in findings[-1:])]
    last = max((end for end in ends if isinstance(end, float)), default=store.gateways(key.gateway)[0].heard)
    first = min(
        [last - batch if stored_from is None else stored_from, *(own.time - batch + step for own in findings[:1])]
    )
    until = last if query.until is None else query.until
    since = min(max(until - _USUAL_BATCHES * batch, first), until - step) if query.since is None else query.since
    if since >= until:
        raise BadQueryError("since: give a time before 'until'.")
    origin = record[0] if record else last
    since = origin + math.ceil((since - origin) / step - 1e-3) * step  # on the plant's grid
    rows = max(math.floor((until - since) / step + 1e-3) + 1, 1)
    group = -(-rows // MOST_POINTS)
    report: dict[str, Any] = {
        "signal": signal,
        "timezone": (plant and plant.timezone) or "UTC",
        "sample_time": step,
        "batch": batch,
        "first": first,
        "last": last,
        "since": since,
        "samples": rows,
        "group": group,
        "curves": {},
        "accuracy": None,
        "verdicts": [
            finding.model_dump(include={"time", "verdict", "fit", "version"})
            for finding in findings
            if since <= finding.time < until + batch
        ],
        "alarms": [
            {"since": own["since"], "until": own["until"]}
            for own in timeline.alarms(events, situation)
            if own["since"] <= until and (own["until"] is None or own["until"] >= since)
        ],
        "excluded": [own.model_dump(include={"since", "until"}) for own in store.policy(key).excluded],
    }
    if not (plant and signal):
        why = "The server does not have the model that this gateway runs, so it cannot tell which signal is which."
        return report | {"why_missing": why}
    numbers, values = _read(store, key, plant, signal, since, rows)
    if not len(numbers):
        return report | {"why_missing": _why_no_samples(store, key, stored_from, record and record[0] - record[1])}
    curves, why_not = {"measured": values[:, 0]}, None
    if np.isfinite(values[:, 1]).any():
        curves |= dict(zip(("predicted", "free_run", "lower", "upper"), values.T[1:], strict=True))
        curves |= {f"{name}_offset": curves[name] - curves["predicted"] for name in ("measured", "lower", "upper")}
        report["accuracy"] = _accuracy(numbers, curves, rows, plant.batch_samples)
    elif signal in plant.outputs:
        why_not = (
            "No predictions came with these samples. Either the model had no answer, as without its inputs, or the "
            "gateway runs twinpace 0.1, which uploads only the measurements."
        )
    thinned = {name: _extremes(numbers // group, curve, -(-rows // group)) for name, curve in curves.items()}
    return report | {"curves": thinned, "why_missing": why_not}


def _read(store: FleetStore, key: Key, plant: Plant, signal: str, since: float, rows: int) -> tuple[Integers, Floats]:
    """The samples' numbers from ``since``, in order, and for each the measurement and then PREDICTED."""
    step, column = plant.sample_time, plant.signals.index(signal)
    output, numbers, pieces = column - len(plant.inputs), [np.empty(0, np.int64)], [np.empty((0, 1 + len(PREDICTED)))]
    for start, values, packed in store.predicted_samples(key, layout_of(plant), since, since + rows * step):
        if values.shape[1] == len(plant.signals):
            piece = np.full((len(values), 1 + len(PREDICTED)), np.nan)
            piece[:, 0] = values[:, column]
            if output >= 0 and (predicted := unpack_predictions(packed, len(values), plant)) is not None:
                piece[:, 1:] = predicted[:, :, output]
            numbers.append(round((start - since) / step) + np.arange(len(values)))
            pieces.append(piece)
    unique, latest = np.unique(np.concatenate(numbers)[::-1], return_index=True)  # the record that came last counts
    wanted = (unique >= 0) & (unique < rows)
    found = np.vstack(pieces)[::-1][latest[wanted]]
    return unique[wanted], np.where(np.abs(found) < TOO_LARGE, found, np.nan)


def _extremes(points: Integers, values: Floats, count: int) -> dict[str, list[float | None]]:
    starts, extremes = np.flatnonzero(np.diff(points, prepend=-1)), np.full((2, count), np.nan)
    extremes[:, points[starts]] = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    low, high = ([float(f"{x:.8g}") if x == x else None for x in own] for own in extremes.tolist())
    return {"low": low, "high": high}


def _accuracy(numbers: Integers, curves: dict[str, Floats], rows: int, batch: int) -> dict[str, Any]:
    """Medians, since the samples are raw and one stand-in for no value would outweigh a year."""
    measured, period = curves["measured"], max(batch // 24, 4)
    period = period if rows <= 2 * batch else batch // 4 if rows <= 14 * batch else batch
    period *= -(-rows // (period * _MOST_PERIODS))
    cuts, scored = np.searchsorted(numbers, np.arange(period, rows, period)), np.isfinite(curves["measured_offset"])
    inside = (curves["lower"] <= measured) & (measured <= curves["upper"])
    report: dict[str, Any] = {"period": period, "scored": int(scored.sum())}
    report["inside_interval"] = float(inside[scored].mean()) if scored.any() else None
    for name in ("predicted", "free_run"):
        errors = np.abs(measured - curves[name])
        report[name] = {"median_error": _median(errors), "by_period": list(map(_median, np.split(errors, cuts)))}
    return report


def _median(values: Floats) -> float | None:
    return known(float(np.median(present))) if len(present := values[np.isfinite(values)]) else None


def _why_no_samples(store: FleetStore, key: Key, first: float | None, last: float | None) -> str:
    status = store.gateways(key.gateway)[0].status
    if first is not None and last is not None:
        stock = f"The server has no samples of this period. Those that it has lie between {utc(first)} and {utc(last)}."
    elif last is not None:
        stock = "The server's samples of this plant are all of an earlier model, with other signals."
    else:
        stock = "The server has no samples of this plant."
    if status is None or status.upload != "always":
        return (
            f"{stock} Its gateway sends them only after an alert: it has 'upload: episodes' or no trusted key in "
            "gateway.yaml, or it runs twinpace 0.1. With 'upload: always' it sends them all."
        )
    return f"{stock} Its gateway sends all that it gets, a quarter of a batch at a time."
