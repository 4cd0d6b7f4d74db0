"""One step ahead and by horizon, against the simple rivals: trained on train.csv, scored on all of test.csv."""

import numpy as np

from benchmarks.plants import all_plants, data_folder, trained
from benchmarks.tables import show
from twinpace import Twin
from twinpace.fast.state import MEAN
from twinpace.replay.trace import run
from twinpace.signals.scores import mean_fit
from twinpace_train.ensemble import recalibrated
from twinpace_train.evaluation import evaluate
from twinpace_train.evaluation.one_step import over_outputs
from twinpace_train.evaluation.tables import LABELS

STEPS = (1, 2, 3, 6, 12, 48)
PAPER_SAMPLES = 10_000


def mean_alone(bundle, recording):
    twin, predicted = Twin(bundle), np.empty_like(recording.y)
    fast = twin._fast
    for k, (u, y) in enumerate(zip(recording.u, recording.y, strict=True)):
        p, measured_last = twin.predict(u), np.isfinite(recording.y[k - 1]) & (k > 0)
        predicted[k] = np.where(measured_last, p.slow + fast.layout.y_scale * fast.guess.experts[:, MEAN], p.y)
        twin.update(y)
    return predicted


def gp_alone(bundle, recording):
    """With both linear models held at zero, the GP learns what repeating the last error leaves."""
    twin = Twin(bundle)
    twin._fast.model.theta[:] = twin._fast.model.p[:] = twin._fast.memory.quick_p[:] = 0.0
    return run(twin, recording).y


def main():
    one_step, intervals, ablation, ahead, calendar = [], [], [], [], []
    for plant, train, (test,) in all_plants(data_folder(__doc__)):
        ensemble = trained(plant, train)
        result = evaluate(ensemble.bundle, [test], horizon=max(STEPS), training=train)
        scores, horizons = result.one_step.scores, result.horizons
        own, fits = scores["model"], [over_outputs(score.fit) for score in scores.values()]
        one_step.append([plant.name, *fits, result.one_step.answered])
        intervals.append(
            [plant.name, own.coverage.min(), own.coverage.max(), f"{np.mean(own.width / own.fixed_width):.2f}"]
        )

        paper = recalibrated(ensemble, plant.model_copy(update={"method": "paper"})).bundle
        variants = [mean_alone(ensemble.bundle, test), gp_alone(ensemble.bundle, test), result.traces[0].y]
        head = test[:PAPER_SAMPLES]
        ablation.append(
            [plant.name, *(f"{mean_fit(test.y, y):.2f}" for y in variants), mean_fit(head.y, run(Twin(paper), head).y)]
        )

        by_step = {name: fit.mean(axis=1) for name, fit in horizons.fit.items()}
        ahead += [[plant.name, LABELS[name], *(fit[step - 1] for step in STEPS)] for name, fit in by_step.items()]
        coverage, lead = (
            horizons.coverage.mean(axis=1),
            by_step["model"] - np.maximum(by_step["slow"], by_step["slow_last_error"]),
        )
        intervals[-1] += [coverage.min(), coverage.max(), f"{lead.min():+.2f}"]

        if plant.name == "substation":
            for inputs in ((), ("time_of_day",), ("time_of_day", "day_of_week")):
                trace = run(Twin(trained(plant.model_copy(update={"calendar": inputs}), train).bundle), test)
                calendar.append([", ".join(inputs) or "none", mean_fit(test.y, trace.slow), mean_fit(test.y, trace.y)])

    show("One step ahead, FIT", ["plant", *(LABELS[name] for name in scores), "rows answered, %"], one_step)
    show("Ablation, one-step FIT", ["plant", "mean alone", "GP alone", "both", "method: paper"], ablation)
    header = [
        "plant",
        "coverage, lowest output",
        "highest",
        "width / fixed width",
        "coverage, worst horizon",
        "best",
        "least lead",
    ]
    show("Intervals in %, and the forecast's least lead in FIT over steps 1 to 48", header, intervals)
    show("FIT by steps ahead", ["plant", "forecast", *STEPS], ahead)
    if calendar:
        show("Calendar inputs on the substation, FIT", ["calendar", "free run", "one step ahead"], calendar)


if __name__ == "__main__":
    main()
