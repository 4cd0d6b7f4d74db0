"""Progress where standard error is a log. The tests wait for lines, and none depends on how long something takes."""

import json
import re
import subprocess
import sys
import threading

import pytest

from examples.processes import until
from tests.plants import simulate, write_csv, write_yaml
from twinpace.commands.replay import replay
from twinpace.system import progress
from twinpace.system.progress import progress_bar
from twinpace_train.commands.backtest import backtest
from twinpace_train.commands.evaluate import evaluate
from twinpace_train.commands.export_step import export_step
from twinpace_train.commands.init import init
from twinpace_train.commands.samples import samples
from twinpace_train.commands.simulate import simulate as simulate_command


def test_work_that_reports_nothing_still_gets_lines(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET", 0.01)
    with progress_bar("Reading") as advance:
        until(lambda: re.search(r"^Reading: still going after \d+ s$", capsys.readouterr().err, re.MULTILINE))
        advance(0.42)
        for _ in range(2):
            until(lambda: "Reading: 42% after" in capsys.readouterr().err)


@pytest.mark.parametrize(("lines", "expected"), [(0, []), (2, ["0%", "50%", "finishing"])])
def test_quick_work_writes_only_the_lines_that_it_asks_for(monkeypatch, capsys, lines, expected):
    monkeypatch.setattr(progress, "_QUIET", 3600.0)
    with progress_bar("Training", lines=lines) as advance:
        for step in range(101):
            advance(step / 100)
    printed = capsys.readouterr()
    assert ([line.split()[1] for line in printed.err.splitlines()], printed.out) == (expected, "")


def test_the_lines_end_with_work_that_fails():
    with pytest.raises(ZeroDivisionError), progress_bar("Reading") as advance:
        advance(1 / 0)
    assert "progress" not in [thread.name for thread in threading.enumerate()]


def test_a_terminal_gets_a_bar_that_leaves_standard_output_alone(monkeypatch, capsys):
    monkeypatch.setattr(type(progress.err), "is_terminal", True)
    monkeypatch.setattr(progress.err, "is_interactive", True)
    monkeypatch.setattr(type(progress.err), "is_dumb_terminal", False)
    with progress_bar("Replaying") as advance:
        advance(0.5)
        print("result")
    printed = capsys.readouterr()
    assert ("50%" in printed.err, printed.out) == (True, "result\n")


@pytest.mark.parametrize(
    ("command", "stages"),
    [
        ("init", ["Reading", "Writing the report"]),
        ("samples", ["Finding the signals", "Reading", "Writing"]),
        ("samples --plant", ["Reading", "Writing"]),
        ("evaluate --json", ["Reading", "Loading the model", "Replaying", "Writing the report"]),
        ("backtest --json", ["Reading", "Replaying and retraining", "Writing the report"]),
        ("replay", ["Reading", "Loading the model", "Replaying"]),
        ("simulate", ["Simulating", "Writing"]),
        ("export-step", ["Exporting"]),
    ],
)
def test_each_stage_of_a_command_reports_to_standard_error(model, tmp_path, monkeypatch, capsys, command, stages):
    monkeypatch.setattr(progress._Log, "repeat_until", lambda log, finished: log._say())  # as if each were slow
    data, out, report = [write_csv(tmp_path / "data.csv", simulate(400, seed=3))], tmp_path / "out", tmp_path / "r.html"
    {
        "init": lambda: init(data, out=out, report=report),
        "samples": lambda: samples(data, out),
        "samples --plant": lambda: samples(data, out, write_yaml(tmp_path / "plant.yaml")),
        "evaluate --json": lambda: evaluate(model, data, as_json=True, report=report),
        "backtest --json": lambda: backtest(model, data, as_json=True, report=report),
        "replay": lambda: replay(model, data, out),
        "simulate": lambda: simulate_command(out, days=1),
        "export-step": lambda: export_step(model, out),
    }[command]()
    printed, line = capsys.readouterr(), re.compile(r"^(.+): (?:still going|finishing|\d+%) after \d+ s$", re.MULTILINE)
    assert (line.findall(printed.err), line.findall(printed.out)) == (stages, [])
    if "--json" in command:
        assert json.loads(printed.out)["rows"] == 400


def test_the_result_is_printed_though_the_log_has_lost_its_reader():
    program = """
import sys
from twinpace.system.progress import progress_bar
sys.stdin.read()
with progress_bar("Training", lines=2) as advance:
    advance(1.0)
print("result")
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", program], text=True, **pipes) as process:
        process.stderr.close()
        process.stdin.close()
        assert process.stdout.read() == "result\n"
