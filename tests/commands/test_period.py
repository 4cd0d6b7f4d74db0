import json

from tests.plants import simulate, write_csv
from tests.programs import succeed


def test_replay_and_evaluate_keep_to_a_period(model, tmp_path):
    data, period = (
        write_csv(tmp_path / "data.csv", simulate(900, seed=2)),
        ["--from", "2026-01-06", "--until", "2026-01-07"],
    )
    succeed("twinpace", "replay", model, data, "--out", tmp_path / "out.csv", *period)
    rows = (tmp_path / "out.csv").read_text().splitlines()
    assert (len(rows), rows[1][:16]) == (289, "2026-01-06T00:00")
    assert json.loads(succeed("twinpace-train", "evaluate", model, data, "--json", *period).stdout)["rows"] == 288
