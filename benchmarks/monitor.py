"""False alarms, delay and cause: our rule, the paper's, and River's drift detectors on the same errors."""

from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from river.drift import ADWIN, PageHinkley

from benchmarks.plants import data_folder, trained
from benchmarks.tables import show
from twinpace.method import method_of
from twinpace.monitor.monitor import Monitor
from twinpace.screening.screen import Screen
from twinpace.settings.plant import TrainingSettings
from twinpace.signals.recording import Recording
from twinpace.signals.scores import mean_fit
from twinpace.slow.ensemble import WARMING
from twinpace.slow.loading import load_slow_model
from twinpace_train.aroma import PLANT, Change, HeatingNetwork, add_noise, make_inputs, simulate
from twinpace_train.aroma import SAMPLES_PER_DAY as DAY
from twinpace_train.ensemble import recalibrated

SEEDS, HEALTHY_DAYS, RUNS, DAYS_BEFORE, DAYS_AFTER = range(10), 100, 4, 2, 5
# What happens, what it should be called, and within how many days.
EVENTS = {
    "loads +50 kW": (50, Change(), "new_condition", 3),
    "loads +100 kW": (100, Change(), "new_condition", 3),
    "pipes 5 %": (0, Change(pipes=0.05), "plant_changed", 2),
    "heat loss doubled": (0, Change(heat_loss=2), "plant_changed", 2),
    "one return +2 K": (0, Change(return_offset=2), "plant_changed", 2),
}
RULES = ("default", "paper", "ADWIN", "Page-Hinkley")


def with_event(seed, locked, onset, extra_load, change):
    u = make_inputs(DAYS_BEFORE + DAYS_AFTER, seed=seed, locked=locked)
    u[onset:, 1:] += extra_load
    network = HeatingNetwork()
    network.settle(u[0])
    before = network.run(u[:onset])
    network.change = change
    return Recording(u, add_noise(np.vstack([before, network.run(u[onset:])]), np.random.default_rng(seed)))


def verdicts(bundle, recording, slow):
    """The twin's screening and monitor, without its fast model: (row, verdict) for each day."""
    screen, found = Screen.calibrated(bundle.plant, calibration := bundle.calibration()), []
    model = load_slow_model(bundle)
    monitor = Monitor(bundle.plant, calibration, screen, model, method_of(bundle.plant).verdicts)
    for row, (u, y) in enumerate(zip(recording.u, recording.y, strict=True)):
        screen.take_inputs(u)
        screen.take_outputs(y)
        model.held.values[:], model.y[:] = u, slow[row]
        monitor.record(row, settled=row >= WARMING)
        if (row + 1) % DAY == 0:
            found.append((row, monitor.judge(row).verdict))
    return found


def drifts(detector, bundle, recording, slow):
    """A detector with River's defaults on the error's size in standard deviations; a day with a drift is an alarm."""
    arrays = bundle.calibration()
    size = np.sqrt(np.mean(((recording.y - slow - arrays["error_chart.centre"]) / arrays["error_chart.scale"]) ** 2, 1))
    days = set()
    for row in range(WARMING, len(size)):
        detector.update(size[row])
        if detector.drift_detected:
            days.add(row // DAY)
    return [((day + 1) * DAY - 1, "drift" if day in days else "in_control") for day in range(len(size) // DAY)]


def one_seed(seed, locked):
    plant = PLANT.model_copy(update={"training": TrainingSettings(seed=seed)})
    ours = trained(plant, [simulate(7, seed=4000 + seed, locked=locked)])
    paper = recalibrated(ours, plant.model_copy(update={"method": "paper"})).bundle
    model = load_slow_model(ours.bundle)

    def judged(recording):
        slow = model.free_run(recording.u, None).y
        slow[:WARMING] = np.nan
        found = [verdicts(bundle, recording, slow) for bundle in (ours.bundle, paper)]
        found += [drifts(detector, paper, recording, slow) for detector in (ADWIN(), PageHinkley())]
        return dict(zip(RULES, found, strict=True)), mean_fit(recording.y[-3 * DAY :], slow[-3 * DAY :])

    healthy, fit = judged(simulate(HEALTHY_DAYS, seed=5000 + seed, locked=locked))
    results = [("healthy", rule, verdict, 0.0, fit) for rule, days in healthy.items() for _, verdict in days]
    for name, (extra_load, change, _, _) in EVENTS.items():
        for run in range(RUNS):
            onset = DAYS_BEFORE * DAY + run * DAY // RUNS
            found, fit = judged(with_event(6000 + RUNS * seed + run, locked, onset, extra_load, change))
            for rule, days in found.items():
                alarms = [(verdict, (row + 1 - onset) / DAY) for row, verdict in days if row >= onset]
                verdict, delay = next((alarm for alarm in alarms if alarm[0] != "in_control"), ("in_control", np.inf))
                results.append((name, rule, verdict, delay, fit))
    return results


def report(title, results):
    cases = defaultdict(list)
    for name, rule, *outcome in results:
        cases[name, rule].append(outcome)
    alarms = [100 * np.mean([verdict != "in_control" for verdict, _, _ in cases["healthy", rule]]) for rule in RULES]
    show(f"{title}: healthy days with an alarm, %", RULES, [[f"{share:.1f}" for share in alarms]])

    rows = []
    for name, (_, _, right, limit) in EVENTS.items():
        for rule in RULES:
            found, delays, fits = zip(*cases[name, rule], strict=True)
            counts = Counter(found)
            timely = [
                delay <= limit and verdict in (right, "drift") for verdict, delay in zip(found, delays, strict=True)
            ]
            causes = [counts[cause] if rule in RULES[:2] else "" for cause in ("new_condition", "plant_changed")]
            missed = counts["in_control"] + counts["sensor_fault"]
            rows.append([name, np.mean(fits), rule, *causes, missed, np.median(delays), 100 * np.mean(timely)])
    header = [
        "event",
        "free-run FIT",
        "rule",
        "new_condition",
        "plant_changed",
        "missed",
        "median days",
        "right in time, %",
    ]
    show(f"{title}: first alarm after an event", header, rows)


def main():
    data_folder(__doc__)
    with ProcessPoolExecutor(2) as pool:
        for title, locked in (("Independent loads", False), ("Rank-2 inputs", True)):
            report(
                title, [result for results in pool.map(partial(one_seed, locked=locked), SEEDS) for result in results]
            )


if __name__ == "__main__":
    main()
