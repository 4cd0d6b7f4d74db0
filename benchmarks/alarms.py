"""Alarms on labelled faults, on real plants and on the simulator, beside a plain T² chart; and what they cost."""

import time
from datetime import UTC, datetime

import numpy as np

from benchmarks.plants import data_folder, trained
from benchmarks.tables import show
from twinpace import Twin
from twinpace.history import read_history
from twinpace.replay.trace import run
from twinpace.settings.plant import DAY, Plant
from twinpace.settings.yaml_file import read_settings
from twinpace.signals.recording import Recording
from twinpace_train import aroma

TRIES = 24  # of each added fault, evenly spread over the test data
FAULT_START = 160  # in every run of Tennessee Eastman
INVISIBLE = ("03", "09", "15")
# The spread of a day's loads: of a factor that all share, and of one for each consumer.
LOADS = {"as in the demo": (0.0, 0.0), "10 % together": (0.1, 0.0), "8 % together, 8 % each": (0.08, 0.08)}
HEALTHY_DAYS, LOAD_STEPS = 100, 8


class PlainChart:
    """Hotelling's T² on the raw signals. It alarms on three samples in a row over training's 99th percentile."""

    def __init__(self, training):
        values = np.vstack([np.hstack([recording.u, recording.y]) for recording in training])
        values = values[np.isfinite(values).all(axis=1)]
        self.centre, self.scale = values.mean(axis=0), np.where(values.std(axis=0) > 0, values.std(axis=0), 1.0)
        self.precision = np.linalg.pinv(np.cov((values - self.centre) / self.scale, rowvar=False), hermitian=True)
        self.limit = np.quantile(self._t_squared(values), 0.99)

    def _t_squared(self, values):
        z = (values - self.centre) / self.scale
        return np.nan_to_num((z @ self.precision * z).sum(axis=1))

    def statistic(self, recording):
        t2 = np.append([0, 0], self._t_squared(np.hstack([recording.u, recording.y])))
        return np.minimum.reduce([t2[2:], t2[1:-1], t2[:-2]])

    def alarmed(self, recording):
        return self.statistic(recording) > self.limit


def raisings(alarmed):
    return np.flatnonzero(np.diff(alarmed.astype(int), prepend=0) > 0)


def prepared(folder):
    plant = read_settings(folder / "plant.yaml", Plant)
    training = [own for path in sorted(folder.glob("train*.csv")) for own in read_history([path], plant).recordings]
    return plant, trained(plant, training).bundle, PlainChart(training)


def labelled(path, plant):
    """The recording, and each sample's event: 0 while healthy, NaN in a gap."""
    (both,) = read_history([path], plant.model_copy(update={"outputs": (*plant.outputs, "event")})).recordings
    return Recording(both.u, both.y[:, :-1].copy(), both.time), both.y[:, -1]


def tennessee_eastman(folder):
    plant, bundle, plain = prepared(folder)
    paths = sorted(folder.glob("fault_*.csv"))
    faults, rows = [path.stem[-2:] for path in paths], []
    runs = [labelled(path, plant)[0] for path in paths]
    for name, alarmed in (("twinpace", lambda own: run(Twin(bundle), own).alarmed), ("plain T²", plain.alarmed)):
        raised = [raisings(alarmed(recording)) - FAULT_START for recording in runs]
        delays = [min(own[own >= 0], default=np.inf) for own in raised]
        median = np.median([delay for fault, delay in zip(faults, delays, strict=True) if fault not in INVISIBLE])
        false = sum(int((own < 0).sum()) for own in raised)
        rows.append([name, *(delay if np.isfinite(delay) else "–" for delay in delays), median, false])
    show("Tennessee Eastman: delay in samples", ["fault", *(f.lstrip("0") for f in faults), "median", "false"], rows)


def batadal(folder):
    plant, bundle, plain = prepared(folder)
    (recording, event), rows = labelled(folder / "test.csv", plant), []
    events = range(1, int(np.nanmax(event)) + 1)
    for name, alarmed in (("twinpace", run(Twin(bundle), recording).alarmed), ("plain T²", plain.alarmed(recording))):
        raised = raisings(alarmed)
        delays = [min(raised[event[raised] == own] - np.argmax(event == own), default="–") for own in events]
        rows.append([name, *delays, int((event[raised] == 0).sum())])
    show("BATADAL: delay in hours", ["event", *events, "false"], rows)


def air_handler(folder):
    plant, bundle, plain = prepared(folder)
    recording, event = labelled(folder / "test.csv", plant)
    day, statistic = recording.time // DAY, plain.statistic(recording)
    days = np.unique(day[np.isfinite(event)])
    labels = [
        f"{datetime.fromtimestamp(own * DAY, UTC):%d}" + " (healthy)" * int(event[day == own][0] == 0) for own in days
    ]
    alarmed = {"twinpace": run(Twin(bundle), recording).alarmed, "plain T²": statistic > statistic[event == 0].max()}
    rows = [[name, *(int(flags[day == own].sum()) for own in days)] for name, flags in alarmed.items()]
    show("Air handler: minutes in alarm. The plain chart's limit is the healthy day's highest", ["day", *labels], rows)


def real_plant(folder, outputs, sizes):
    """Adds each of ``sizes`` to each of ``outputs`` in turn, for three batches, wherever there is data and no alarm."""
    plant, bundle, plain = prepared(folder)
    (recording,), batch = read_history([folder / "test.csv"], plant).recordings, plant.batch_samples
    starts = np.linspace(2 * batch, len(recording) - 3 * batch, TRIES).astype(int).tolist()
    twin, saved, traces = Twin(bundle), {}, []
    for first, last in zip([0, *starts], [*starts, len(recording)], strict=True):
        if first and twin.alarm is None and np.isfinite(recording.y[first : first + batch]).mean() > 0.9:
            saved[first] = twin.snapshot()
        traces.append(run(twin, recording[first:last]))
    raised = [alarm for trace in traces for alarm in trace.alarms if alarm.state == "raised"]
    healthy = {verdict.row: verdict for trace in traces for verdict in trace.verdicts}
    both = {"twinpace": np.concatenate([trace.alarmed for trace in traces]), "plain T²": plain.alarmed(recording)}
    rows = [[name, len(raisings(flags)), 100 * flags.mean()] for name, flags in both.items()]
    alerts = sum(verdict.alert for verdict in healthy.values())
    title = f"{plant.name}: {len(recording) * plant.sample_time / DAY:.0f} days as they are, with {alerts} alerts"
    show(title, ["", "alarms", "time in alarm, %"], rows)
    listed = [[f"{datetime.fromtimestamp(recording.time[own.row], UTC):%Y-%m-%d %H:%M}", own.message] for own in raised]
    show(f"{plant.name}: its alarms", ["UTC", "message"], listed)

    rows = []
    for size in sizes:
        delays, leads, mistaken = [], 0, 0
        for number, (start, state) in enumerate(saved.items()):
            name, piece = outputs[number % len(outputs)], recording[start : start + 3 * batch]
            twin.restore(state)
            trace = run(twin, Recording(piece.u, piece.y + size * (np.array(plant.outputs) == name), piece.time))
            delays.append(trace.alarms[0].row - start if trace.alarms else np.inf)
            leads += bool(trace.alarms) and trace.alarms[0].signals[0].name == name
            mistaken += any(own.verdict == "new_condition" != healthy[own.row].verdict for own in trace.verdicts)
        in_time = sum(delay * plant.sample_time < DAY for delay in delays)
        rows.append([f"+{size} K", len(saved), np.median(delays), in_time, leads, mistaken])
    header = ["fault", "tries", "median delay", "within a day", "right signal leads", "called new_condition"]
    show(f"{plant.name}: faults added to {', '.join(outputs)}", header, rows)


def with_daily_loads(days, seed, together, each, step_at=None):
    u, random = aroma.make_inputs(days, seed=seed), np.random.default_rng([seed, 9])
    factors = np.exp(together * random.standard_normal((days, 1)) + each * random.standard_normal((days, 5)))
    u[:, 1:] *= factors.repeat(aroma.SAMPLES_PER_DAY, axis=0)
    if step_at is not None:
        u[step_at:, 1:] += 50
    return aroma.simulate(days, seed=seed, inputs=u)


def simulator():
    day, rows = aroma.SAMPLES_PER_DAY, []
    for name, spreads in LOADS.items():
        bundle = trained(aroma.PLANT, [with_daily_loads(7, 0, *spreads)]).bundle
        healthy, timely = run(Twin(bundle), with_daily_loads(HEALTHY_DAYS, 9000, *spreads)), 0
        for number in range(LOAD_STEPS):
            step_at = 2 * day + number * day // LOAD_STEPS
            verdicts = run(Twin(bundle), with_daily_loads(7, 9100 + number, *spreads, step_at)).verdicts
            first = next((verdict for verdict in verdicts if verdict.alert), None)
            timely += first is not None and first.verdict == "new_condition" and 0 <= first.row - step_at < 4 * day
        alerts = sum(verdict.alert for verdict in healthy.verdicts)
        rows.append([name, len(raisings(healthy.alarmed)), alerts, f"{timely} of {LOAD_STEPS}"])
    header = ["daily loads", "false alarms", "false alerts", "+50 kW is new_condition within four days"]
    show(f"The simulator: {HEALTHY_DAYS} healthy days", header, rows)


def cost(plant, bundle, recording):
    """Two twins take each batch in turn. The second has its alarm level switched off."""
    twins, batch, seconds = [Twin(bundle), Twin(bundle)], plant.batch_samples, []
    alarms = twins[1]._monitor.alarms
    alarms.record = alarms.learn = lambda *_, **__: None
    for first in range(0, min(len(recording), 16 * batch) - batch, batch):
        for twin in twins:
            began = time.process_time()
            for k in range(first, first + batch):
                twin.predict(recording.u[k])
                twin.update(recording.y[k])
            seconds.append(time.process_time() - began)
    on, off = np.reshape(seconds, (-1, 2)).T
    return [plant.name, 100 * (np.median(on / off) - 1)]


def main():
    data = data_folder(__doc__)
    costs = [cost(aroma.PLANT, trained(aroma.PLANT, [aroma.simulate(7, seed=0)]).bundle, aroma.simulate(20, seed=5))]
    for folder in [data / "plants" / name for name in ("substation", "solar")] if data else []:
        plant, bundle, _ = prepared(folder)
        costs.append(cost(plant, bundle, read_history([folder / "test.csv"], plant).recordings[0]))
    show("What the alarm level adds to a step", ["plant", "%"], costs)
    if data:
        real_plant(data / "plants" / "substation", ["t_ret_prim"], [5])
        real_plant(data / "plants" / "solar", [f"te_out_row{row}" for row in range(1, 5)], [5, 10])
        tennessee_eastman(data / "labelled" / "tennessee_eastman")
        air_handler(data / "labelled" / "ahu_flexlab")
        batadal(data / "labelled" / "batadal")
    simulator()


if __name__ == "__main__":
    main()
