"""From a CSV to predictions, through the installed programs."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.plants import YAML, joined, simulate, write_csv, write_yaml
from tests.programs import fail, succeed
from twinpace import Twin
from twinpace.replay.trace import run


def test_init_fit_add_and_replay(tmp_path):
    for name, recording in (("summer", simulate(700)), ("winter", simulate(700, seed=1, load=1.0))):
        write_csv(tmp_path / f"{name}.csv", recording)
    shown = succeed("twinpace-train", "init", "summer.csv", cwd=tmp_path).stdout
    assert next(line for line in shown.splitlines() if line.startswith("flow")).split()[-2:] == ["5min", "5min"]
    succeed(
        "twinpace-train",
        "init",
        "summer.csv",
        "--outputs",
        "level,OUT*",
        "--inputs",
        "fl*",
        "--inputs",
        "supply",
        cwd=tmp_path,
    )
    assert "--force" in fail("twinpace-train", "init", "summer.csv", cwd=tmp_path)
    with (tmp_path / "plant.yaml").open("a") as settings:
        settings.write("training: {units: 8, steps: 100}\n")

    fitted = succeed("twinpace-train", "fit", "plant.yaml", "summer.csv", "--out", "m", cwd=tmp_path)
    assert all(
        words in fitted.stderr for words in ("700 lines gave 700 samples", "Training: 0%", "Training: finishing")
    )
    assert "Its recipe is 'training: {start: " in fitted.stdout
    succeed("twinpace-train", "add", "m", "winter.csv", cwd=tmp_path)
    data = joined(simulate(300, seed=2), simulate(300, seed=3, load=1.0))
    data.u[100:120] = np.nan
    write_csv(tmp_path / "test.csv", data)
    succeed("twinpace", "replay", "m", "test.csv", "--out", "out.csv", "--events", "events.jsonl", cwd=tmp_path)

    table, trace = pd.read_csv(tmp_path / "out.csv"), run(Twin.load(tmp_path / "m" / "0002"), data)
    for column, expected in (("pred", trace.y), ("slow", trace.slow), ("lower", trace.lower), ("upper", trace.upper)):
        np.testing.assert_allclose(table[[f"level.{column}", f"outlet.{column}"]], expected, atol=1e-4)
    np.testing.assert_allclose(table[["weight.1", "weight.2"]], trace.weights, atol=1e-9)
    assert (table["time"][1], table["quality"][110]) == ("2026-01-05T00:05:00Z", "degraded")
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert [(event["type"], event["row"], event["time"]) for event in events] == [
        ("verdict", r, data.time[r]) for r in (287, 575)
    ]

    succeed("twinpace-train", "fit", "plant.yaml", "winter.csv", "--out", "m", cwd=tmp_path)
    assert [len(Twin.load(tmp_path / "m" / own).predict([3, 70]).weights) for own in ("0001", "0002", "")] == [1, 2, 1]


def test_replay_runs_free_on_a_file_without_outputs(model, tmp_path):
    pd.read_csv(write_csv(tmp_path / "data.csv", simulate(50))).iloc[:, :3].to_csv(tmp_path / "inputs.csv", index=False)
    succeed("twinpace", "replay", model, tmp_path / "inputs.csv", "--out", tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert table["level.pred"].tolist() == table["level.slow"].tolist()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("twinpace replay nowhere data.csv --out old.csv", "nowhere does not exist"),
        ("twinpace replay model none.csv --out old.csv", "none.csv does not exist"),
        ("twinpace replay model misspelt.csv --out old.csv", "'outlet'. Did you mean 'outlt'"),
        ("twinpace replay model data.csv --out data.csv", "would replace"),
        ("twinpace replay model data.csv --out model/0001/manifest.json", "inside the bundle"),
        ("twinpace replay model data.csv --out old.csv --events old.csv/x", "old.csv"),
        ("twinpace-train fit plant.yaml data.csv --out new", "data.csv: too little data"),
        ("twinpace-train fit odd.yaml data.csv --out new", "odd.yaml, line 8: windows: unknown key"),
        ("twinpace-train fit plant.yaml data.csv --out model/0001", "never changes"),
        ("twinpace-train init data.csv --inputs flw --out new", "Did you mean 'flow'"),
        ("twinpace-train init data.csv --sample-time 5 --out new", "--sample-time: '5' is not a duration"),
    ],
)
def test_bad_input_gets_a_message_and_nothing_is_written(model, tmp_path, arguments, words):
    shutil.copytree(model, tmp_path / "model")
    write_yaml(tmp_path / "plant.yaml")
    (tmp_path / "odd.yaml").write_text(YAML + "windows: 3\n")
    (tmp_path / "misspelt.csv").write_text(
        write_csv(tmp_path / "data.csv", simulate(150)).read_text().replace("outlet", "outlt")
    )
    (tmp_path / "old.csv").write_text("kept")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    assert words in fail(*arguments.split(), cwd=tmp_path)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before
