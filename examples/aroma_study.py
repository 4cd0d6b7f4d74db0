"""The paper's district heating study on the simulated AROMA network: its story, its table, and a report."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from examples.gp_rivals import stand_alone_gp
from twinpace import Twin
from twinpace.replay.trace import run
from twinpace.replay.warm_up import WARM_UP, warm_up
from twinpace.signals.recording import Recording
from twinpace.signals.scores import mean_fit
from twinpace.slow.loading import load_slow_model
from twinpace_train.aroma import PLANT, START, Change, HeatingNetwork, add_noise, make_inputs
from twinpace_train.aroma import SAMPLES_PER_DAY as DAY
from twinpace_train.ensemble import extend, fit, recalibrated, retire
from twinpace_train.evaluation import Evaluation, baselines, score_one_step
from twinpace_train.evaluation.joining import join_recordings, join_traces, shifted
from twinpace_train.report import Mark, write_report
from twinpace_train.text_table import Table

PAPER = PLANT.model_copy(update={"method": "paper"})
WINTER = 50.0  # kW more in every load
LEAD_IN = 48  # samples


class Plant:
    """The network, running on from one stretch of days to the next."""

    def __init__(self, noise):
        self.network, self.noise, self.day = HeatingNetwork(), noise, 0
        self.network.settle(make_inputs(1, seed=100)[0])

    def days(self, count, extra_load=0.0):
        u = make_inputs(count, seed=100 + self.day, extra_load=extra_load)
        y = add_noise(self.network.run(u), np.random.default_rng(self.day), self.noise)
        self.day += count
        return Recording(u, y, START + 300.0 * (DAY * (self.day - count) + np.arange(len(u))))


class Story:
    def __init__(self):
        self.recordings, self.traces, self.marks, self.twin, self.first_row = [], [], [], None, 0

    @property
    def rows(self):
        return sum(map(len, self.recordings))

    def switch_to(self, ensemble, heading):
        self.twin = warm_up(Twin(ensemble.bundle), [ensemble.data[-1][-1][-WARM_UP:]])
        self.first_row = self.rows - self.twin.row
        text = f"Its free-run FIT on held-out data is {ensemble.bundle.manifest.members[-1].held_out_fit:.1f}."
        self.marks.append(Mark(self.rows, heading, text))
        print(f"   {text}", flush=True)

    def watch(self, title, recording):
        trace = run(self.twin, recording)
        self.recordings.append(recording)
        self.traces.append(replace(trace, verdicts=[shifted(verdict, self.first_row) for verdict in trace.verdicts]))
        print(
            f"{title}\n   Free-run FIT {mean_fit(recording.y, trace.slow):.1f}. "
            f"Verdicts: {', '.join(v.verdict for v in trace.verdicts)}."
        )
        for verdict in trace.verdicts:
            if verdict.alert:
                print(f"   Alert: {verdict.message}", flush=True)
        return {verdict.verdict for verdict in trace.verdicts}

    def evaluation(self):
        whole = [join_recordings(self.recordings)], [join_traces(self.traces)]
        return Evaluation(PLANT, 2, *whole, score_one_step(*whole), None)


def timed(predict, lead_in, test):
    """The lead-in's inputs bring a GRU to the plant's state. Whatever learns online starts empty with the test."""
    blind = Recording(lead_in.u, np.full_like(lead_in.y, np.nan), lead_in.time)
    predict(join_recordings([blind, test[:60]]))  # compiles
    began = time.perf_counter()
    predicted = predict(join_recordings([blind, test]))[len(blind) :]
    return mean_fit(test.y[1:], predicted[1:]), 1000 * (time.perf_counter() - began) / len(test)


def free_run(ensemble, rule=None):
    def predict(recording):
        model = load_slow_model(ensemble.bundle)
        model.proximity.rule[:] = rule or model.proximity.rule
        return np.array([(model.step(u, None), model.y.copy())[1] for u in recording.u])

    return predict


def comparison(first, ours, summer, winter, test):
    published = extend(recalibrated(first, PAPER), [winter])
    pooled, both = fit(PAPER, [summer, winter]), join_recordings([summer, winter])
    slow = free_run(ours)(join_recordings([lead_in := winter[-LEAD_IN:], test]))
    models = [
        ("member 1", "free run", free_run(first), 48.6, 12),
        ("member 2", "free run", free_run(retire(published, 0)), 42.0, 10),
        ("one GRU on both weeks", "free run", free_run(pooled), 42.1, 20),
        ("average of the members", "free run", free_run(published, (1.0, 0.0)), 54.1, 21),
        ("1/T² ensemble", "free run", free_run(published), 69.5, 604),
        ("slow + fast (method: paper)", "one step", lambda r: run(Twin(published.bundle), r).y, 92.9, 829),
        ("GP alone, sliding window", "one step", lambda r: stand_alone_gp(r, both, 48, 1), 67.8, 290),
        ("GP alone, all samples", "one step", lambda r: stand_alone_gp(r, both, len(r), 24), 60.5, 3451),
        ("default: slow model", "free run", free_run(ours), None, None),
        ("default", "one step", lambda r: run(Twin(ours.bundle), r).y, None, None),
        ("last measurement", "one step", lambda r: baselines.last_known(r.y), None, None),
        ("slow + last error", "one step", lambda r: baselines.slow_plus_last_error(r, slow[: len(r)]), None, None),
        (
            "slow + least squares",
            "one step",
            lambda r: baselines.recursive_least_squares(r, slow[: len(r)]),
            None,
            None,
        ),
    ]
    rows = []
    for number, (name, kind, predict, their_fit, their_time) in enumerate(models):
        own_fit, own_time = timed(predict, lead_in, test)
        rows.append(
            [
                name,
                kind,
                f"{own_fit:.1f}",
                str(their_fit or "-"),
                f"{own_time:.2f}" if number < 10 else "-",
                str(their_time or "-"),
            ]
        )
    header = ["model", "kind", "FIT", "published", "ms a step", "published"]
    return Table(
        "The two-day test",
        header,
        rows,
        "A free run sees no measured output. The published times are MATLAB's, on a laptop.",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/demo"))
    parser.add_argument("--noise", type=float, default=0.0, help="sensor noise: the paper has none, and 1 is realistic")
    options = parser.parse_args()
    plant, story = Plant(options.noise), Story()

    print("1. Training on a week of low demand.", flush=True)
    first = fit(PLANT, [summer := plant.days(7)])
    story.switch_to(first, "Member 1 trained")
    seen = [story.watch("2. Two normal days.", plant.days(2))]
    seen.append(story.watch("3. Winter: a week with 50 kW more in every load.", winter := plant.days(7, WINTER)))
    print("4. Adding a member for that week.", flush=True)
    story.switch_to(ours := extend(first, [winter]), "Member 2 added")
    test = join_recordings([plant.days(1), plant.days(1, WINTER)])
    seen.append(story.watch("5. The two-day test: a day of each demand.", test))
    plant.network.change = Change(pipes=0.05)
    seen.append(story.watch("6. The plant changes: every pipe 5 % longer and narrower.", plant.days(3, WINTER)))

    print("7. Training and running the paper's other models.\n", flush=True)
    print(table := comparison(first, ours, summer, winter, test))
    report = options.out / "report.html"
    shown = {"subject": "The paper's study", "marks": story.marks, "tables": [table], "output": "q0"}
    write_report(report, story.evaluation(), model=ours.bundle, **shown)
    print(f"Open {report} in a browser.")
    if [kinds - {"in_control"} for kinds in seen] != [set(), {"new_condition"}, set(), {"plant_changed"}]:
        raise SystemExit("The verdicts do not tell the paper's story.")


if __name__ == "__main__":
    main()
