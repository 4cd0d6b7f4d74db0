"""One step ahead and by horizon, against the simple rivals: trained on train.csv, scored on all of test.csv."""

import numpy as np

from benchmarks.plants import all_plants, data_folder, trained
from benchmarks.tables import show
from twinpace import Twin
from twinpace.replay.trace import run
from twinpace.signals.scores import mean_fit
from twinpace_train.ensemble import recalibrated, rehearsal
from twinpace_train.evaluation import evaluate
from twinpace_train.evaluation.one_step import over_outputs
from twinpace_train.evaluation.tables import LABELS

STEPS = (1, 2, 3, 6, 12, 48)
PAPER_SAMPLES = 10_000


def main():
    one_step, intervals, methods, ahead, calendar = [], [], [], [], []
    for plant, train, (test,) in all_plants(data_folder(__doc__)):
        ensemble = trained(plant, train)
        result = evaluate(ensemble.bundle, [test], horizon=max(STEPS), training=train, rehearsal=rehearsal(ensemble))
        scores, horizons = result.one_step.scores, result.horizons
        own, fits = scores["model"], [over_outputs(score.fit) for score in scores.values()]
        one_step.append([plant.name, *fits, result.one_step.answered])
        intervals.append(
            [plant.name, own.coverage.min(), own.coverage.max(), f"{np.mean(own.width / own.fixed_width):.2f}"]
        )

        paper = recalibrated(ensemble, plant.model_copy(update={"method": "paper"})).bundle
        head = test[:PAPER_SAMPLES]
        methods.append([plant.name, *(mean_fit(head.y, run(Twin(own), head).y) for own in (ensemble.bundle, paper))])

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
    show("One-step FIT by method", ["plant", "default", "method: paper"], methods)
    header = [
        "plant",
        "coverage, lowest output",
        "highest",
        "width / fixed width",
        "coverage, worst horizon",
        "best",
        "smallest gain in FIT",
    ]
    show("Intervals in %, and the forecast's smallest gain over steps 1 to 48", header, intervals)
    show("FIT by steps ahead", ["plant", "forecast", *STEPS], ahead)
    if calendar:
        show("Calendar inputs on the substation, FIT", ["calendar", "free run", "one step ahead"], calendar)


if __name__ == "__main__":
    main()
