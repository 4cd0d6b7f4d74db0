"""From a raw export to samples, by following what init suggests."""

import re

import numpy as np
import pandas as pd

from tests.programs import fail, succeed
from twinpace.bundle import read_bundle
from twinpace.history.request import Request
from twinpace_train.survey import survey
from twinpace_train.survey_page import chart

MARKUP = "<script>x</script>"


def write_export(path, rows=4000):
    steps = np.arange(rows)
    supply = (70 + 5 * np.sin(steps / 90)).round(2)
    supply[500:600], supply[1000:1200], supply[2000] = np.nan, 66, -9999
    columns = {"burner": 100 * (steps % 10 < 3), "mode": np.where(steps % 700 < 300, "Heating", "Standby")}
    columns |= {MARKUP: supply, "energy": 123_000 + steps / 4 + np.sin(steps / 50).round(3)}
    times = pd.date_range("2024-01-15 00:00:30", periods=rows, freq="30s", name="time")
    pd.DataFrame(columns, times).to_csv(path)
    return path


def test_init_suggests_what_the_data_calls_for_and_samples_shows_the_result(tmp_path):
    write_export(tmp_path / "raw.csv")
    options = "--sample-time", "5min", "--inputs", "burner,mode", "--outputs", "*", "--report", "look.html"
    shown = succeed("twinpace-train", "init", "raw.csv", *options, cwd=tmp_path).stdout
    assert re.search(r"'burner' .*average: true.*\n'mode' .*states.*\n.*-9999.*\n.*\n'energy' .*rate_per", shown)
    page = (tmp_path / "look.html").read_text()
    assert (page.count("<svg"), "<script" in page, "&lt;script&gt;x" in page) == (4, False, True)

    settings = tmp_path / "plant.yaml"
    accepted = re.sub(r"# (rate_per|average|exclude)", r"\1", settings.read_text())
    accepted = accepted.replace("2024-07-01", "2024-01-16 08:00") + "training: {units: 4, steps: 10}\n"
    settings.write_text(accepted)
    period = "--from", "2024-01-15 00:10", "--until", "2024-01-16"
    succeed("twinpace-train", "samples", "raw.csv", "--plant", "plant.yaml", "--out", "s.csv", *period, cwd=tmp_path)
    table = pd.read_csv(tmp_path / "s.csv")
    assert list(table) == ["time", "burner", "mode", MARKUP, "energy"]
    assert (table["time"][0], len(table)) == ("2024-01-15T00:10:00Z", 286)
    assert (set(table["burner"]), set(table["mode"])) == ({30}, {0, 1})
    assert table[MARKUP].min() >= 65
    np.testing.assert_allclose(table["energy"], 30, atol=2.5)

    fitted = succeed("twinpace-train", "fit", "plant.yaml", "raw.csv", "--out", "m", *period[:2], cwd=tmp_path)
    assert "samples under history.exclude: 17" in fitted.stderr
    assert read_bundle(tmp_path / "m").plant.history.of("energy").rate_per == 3600


def test_samples_without_a_plant_keeps_the_raw_readings_and_refuses_cleanly(tmp_path):
    raw = pd.read_csv(write_export(tmp_path / "raw.csv"))
    assert "mode" in succeed("twinpace-train", "samples", "raw.csv", "--out", "s.csv", cwd=tmp_path).stderr
    table = pd.read_csv(tmp_path / "s.csv")
    np.testing.assert_array_equal(table[list(table)[1:]], raw[["burner", MARKUP, "energy"]].replace(-9999, np.nan))
    assert "--from: 'soon' is not a time" in fail(
        "twinpace-train", "samples", "raw.csv", "--out", "t.csv", "--from", "soon", cwd=tmp_path
    )
    assert not (tmp_path / "t.csv").exists()


def test_a_plot_marks_gaps_rests_and_stand_ins_where_they_are(tmp_path):
    found = survey([write_export(tmp_path / "raw.csv")], Request(None))
    stamps = found.series["energy"][0].stamps
    plot = chart(found, MARKUP, [], stamps[0], stamps[-1])
    assert (plot.marks["gaps"], plot.marks["stand-ins"]) == ([(124, 27)], [(500, 1)])
    assert (250, 50) in plot.marks["rests"]
    assert plot.levels == ["75", "65"]
