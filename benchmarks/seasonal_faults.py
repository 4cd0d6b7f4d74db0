"""A fault is added to a real plant while the life cycle follows its seasons. Is it found, or trained away?"""

import numpy as np

from benchmarks.plants import data_folder, real_plants, trained
from benchmarks.tables import show
from twinpace.settings.plant import DAY
from twinpace.signals.recording import Recording
from twinpace_train.evaluation.backtest import backtest

# The signal, and what its sensor then reads: factor · value + offset.
FAULTS = {
    "nis_L4": ("t_ret_prim", 1.0, 5.0),
    "nis_L8": ("t_ret_prim", 1.0, 5.0),
    "tartu_11491": ("power", 0.5, 0.0),
    "aalborg_house": ("heat", 0.5, 0.0),
}
STARTS, LENGTH = (28, 290), 21  # days with data; both starts fall in the heating season


def one_fault(plant, ensemble, test, days):
    name, factor, offset = FAULTS[plant.name]
    day, column = round(DAY / plant.sample_time), plant.outputs.index(name)
    start, end = np.flatnonzero(test.complete)[[days * day, (days + LENGTH) * day]]
    y = test.y[:end].copy()
    y[start:, column] = factor * y[start:, column] + offset
    result = backtest(ensemble, [Recording(test.u[:end], y, test.time[:end])])
    (trace,) = result.adapting.traces

    def first(events, describe):
        own = next((event for event in events if event.row >= start), None)
        return f"{describe(own)} after {test.complete[start : own.row].sum() / day:.1f} d".strip() if own else "–"

    return [
        plant.name,
        f"{name} {offset:+g}" if offset else f"{name} × {factor:g}",
        np.datetime64(int(test.time[start]), "s").astype("M8[D]"),
        first((alarm for alarm in trace.alarms if alarm.state == "raised"), lambda own: own.signals[0].name),
        first((verdict for verdict in trace.verdicts if verdict.alert), lambda own: own.verdict),
        first((step for step in result.retrainings if step.needed_approval), lambda own: ""),
        first(result.drift_alerts, lambda own: own.signal),
    ]


def main():
    rows = [
        one_fault(plant, trained(plant, [train]), test, days)
        for plant, (train,), (test,) in real_plants(data_folder(__doc__), "seasons")
        if plant.name in FAULTS
        for days in STARTS
    ]
    header = ["plant", "fault", "from", "alarm", "alert", "a person is asked", "drift alert"]
    show("A fault added under the life cycle", header, rows)


if __name__ == "__main__":
    main()
