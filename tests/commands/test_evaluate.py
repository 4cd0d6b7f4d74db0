import json
import shutil

import pytest

from tests.plants import simulate, write_csv
from twinpace.bundle import read_bundle, write_bundle
from twinpace.errors import TwinpaceError
from twinpace_train.commands.backtest import backtest
from twinpace_train.commands.evaluate import evaluate


@pytest.fixture
def data(tmp_path):
    write_csv(tmp_path / "test.csv", simulate(400, seed=3))
    return tmp_path / "test.csv"


def test_tables_and_json_give_the_same_figures(model, data, capsys):
    evaluate(model, [data], horizon=5, as_json=True, report=data.with_name("report.html"))
    content = json.loads(capsys.readouterr().out)
    evaluate(model, [data], horizon=5)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]

    models = content["one_step"]
    assert list(models) == ["model", "slow", "last_measurement", "slow_last_error", "least_squares"]
    assert ["mean", *(f"{scores['fit']:.1f}" for scores in models.values())] in lines
    assert ["outlet", *(f"{scores['outputs']['outlet']['rmse']:#.3g}" for scores in models.values())] in lines
    columns = [*content["by_horizon"]["fit"].values(), content["by_horizon"]["coverage"]]
    assert ["5", *(f"{column[4]:.1f}" for column in columns)] in lines
    assert content["rows"] == content["complete_rows"] == 400
    assert [f"{models['model']['fit']:.1f}.", f"{models['slow']['fit']:.1f}."] == [lines[1][5], lines[2][10]]
    page = data.with_name("report.html").read_text(encoding="utf-8")
    assert all(heading in page for heading in ("FIT by horizon", "Step responses"))


def test_a_backtest_opens_with_a_summary_of_the_figures_in_its_json(model, data, capsys):
    backtest(model, [data], as_json=True)
    content = json.loads(capsys.readouterr().out)
    backtest(model, [data])
    opening = capsys.readouterr().out.split("\n\n")[0].splitlines()

    assert len(opening) == 5
    assert "replayed 400 samples" in opening[0]
    for line, fits in ((opening[1], content["free_run_fit"]), (opening[2], content["one_step_fit"])):
        assert f"{fits['retrained']:.1f} with retraining and {fits['never_retrained']:.1f} without" in line
    assert opening[3].startswith(f"Training jobs: {len(content['retrainings'])}.")
    assert opening[4].endswith(f"of 1. Alerts: {len(content['alerts'])}. No drift passed its limit.")


def test_a_gateways_bundle_can_be_scored_by_horizon_too(model, data, tmp_path, capsys):
    write_bundle(read_bundle(model), tmp_path / "bare")
    evaluate(tmp_path / "bare", [data], horizon=2, as_json=True)
    printed = capsys.readouterr()
    assert "ARX" in printed.err
    assert len(json.loads(printed.out)["by_horizon"]["fit"]["arx"]) == 2


@pytest.mark.parametrize("command", [evaluate, backtest])
def test_the_report_never_replaces_the_data(command, model, data):
    before = data.read_bytes()
    with pytest.raises(TwinpaceError, match="one of the data files"):
        command(model, [data], report=data)
    with pytest.raises(TwinpaceError, match="is a folder"):
        command(model, [data], report=data.parent)
    assert data.read_bytes() == before


def test_backtest_tells_of_alerts_and_leaves_the_model_alone(model, tmp_path, capsys):
    copy = shutil.copytree(model, tmp_path / "model")
    before = sorted(copy.rglob("*"))
    write_csv(tmp_path / "changed.csv", simulate(3 * 288, seed=3, change=1.0))
    backtest(copy, [tmp_path / "changed.csv"], report=tmp_path / "report.html")
    assert "Plant changed: " in capsys.readouterr().out
    backtest(copy, [tmp_path / "changed.csv"], as_json=True)
    content = json.loads(capsys.readouterr().out)
    assert ([alert["verdict"] for alert in content["alerts"]], content["retrainings"]) == (["plant_changed"], [])
    assert "What retraining gains" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sorted(copy.rglob("*")) == before
