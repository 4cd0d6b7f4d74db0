"""One gateway process at a site with local times, wrong stamps, flags of quality and a state that gets lost."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from examples.broker import free_port
from examples.processes import gateway, until
from tests.gateway.devices import Scada, fetch, values_of
from tests.plants import PLANT, simulate
from tests.programs import fail
from twinpace import Twin
from twinpace.bundle import write_bundle
from twinpace.replay.trace import run
from twinpace.signals.recording import Recording
from twinpace_train.ensemble import recalibrated

ZONE = ZoneInfo("Europe/Berlin")


def test_autumn_a_stamp_ahead_and_flags_cost_no_prediction_and_a_lost_state_is_said(mosquitto, ensemble, tmp_path):
    write_bundle(recalibrated(ensemble, PLANT.model_copy(update={"timezone": ZONE.key})).bundle, tmp_path / "model")
    true, port = simulate(80, seed=2), free_port()
    data = Recording(true.u, true.y.copy(), datetime(2025, 10, 25, 23, tzinfo=ZONE).timestamp() + 300 * np.arange(80))
    data.y[[20, 22], 0] = np.nan
    flagged = {
        20: {"level": {"value": 0, "statusCode": {"value": 2147483648}}},
        21: {"level": {"value": data.y[21, 0], "quality": "0xC0"}},
        22: {"level": 0, "level_quality": "Bad"},
    }

    def send(row, ahead=0):
        local = datetime.fromtimestamp(data.time[row + ahead], ZONE).strftime("%Y-%m-%d %H:%M:%S")
        site.publish(json.dumps({"time": local} | values_of(PLANT, data, row) | flagged.get(row, {})).encode())

    service = gateway(tmp_path, mosquitto, "north", tmp_path / "model", metrics=port)
    with Scada(mosquitto, "north", PLANT) as site, service:
        until(lambda: site.online)
        for row in range(80):
            send(row)
            if row == 10:
                send(row, ahead=5)
        until(lambda: data.time[-1] in site.predictions)
        assert [one["time"] for one in site.every] == data.time.tolist()
        np.testing.assert_allclose(site.table(data), run(Twin.load(tmp_path / "model"), data).y, atol=1e-9)

        assert service.stop() == 0
        (database,) = tmp_path.glob("north.state/*/state.db")
        database.write_bytes(b"")
        service.start()
        until(lambda: site.online and "empty or gone" in str(site.status["plants"]["tank"]["notice"]))
        assert 'twinpace_state_total{outcome="damaged",plant="tank"} 1.0' in fetch(port, "/metrics")[1]
    assert "Starting cold" in service.log.read_text()


def test_a_shared_subscription_is_refused(mosquitto, model, tmp_path):
    config = gateway(tmp_path, mosquitto, "north", model, feed={"topics": ["$share/g/plant/north/#"]}).config
    assert "is a shared subscription" in fail("twinpace", "run", config)
