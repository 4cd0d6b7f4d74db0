"""The second version of each stored format still opens whole. A gateway's state is opened in tests/gateway."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np

from tests.plants import PLANT
from twinpace import Twin
from twinpace.bundle import read_bundle
from twinpace.history import read_history
from twinpace.link.messages import layout_of, unpack_predictions
from twinpace.replay.trace import run
from twinpace_train.console.accounts import Accounts
from twinpace_train.ensemble import members_of
from twinpace_train.life_cycle.memory import Memory
from twinpace_train.model_folder import load_ensemble
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore

FROZEN = Path(__file__).with_name("frozen") / "v2"
EXPECTED = json.loads((FROZEN / "expected.json").read_text())


def test_a_bundle_and_its_snapshot_go_on():
    bundle = load_ensemble(FROZEN / "model").bundle
    assert (bundle.manifest.format, bundle.plant.plausible) == (2, {"flow": (-50, 50)})
    (data,), twin = read_history([FROZEN.with_name("v1") / "samples.csv"], PLANT).recordings, Twin(bundle)
    twin.restore((FROZEN / "snapshot.bin").read_bytes())
    trace = run(twin, data[300:305])
    np.testing.assert_allclose([trace.slow, trace.y], [EXPECTED["slow"], EXPECTED["pred"]], atol=1e-3)
    assert trace.quality.tolist() == EXPECTED["quality"]


def test_a_member_with_a_linear_path_keeps_its_recipe_and_its_lead_in():
    bundle, expected = read_bundle(FROZEN / "linear"), json.loads((FROZEN / "linear.json").read_text())
    assert (bundle.plant.training.start, list(members_of(bundle)[0].recipe)) == ("linear", expected["recipe"])
    twin = Twin(bundle)
    np.testing.assert_allclose([twin.predict(u).slow for u in expected["u"]], expected["slow"], atol=1e-3)


def test_a_server_store_has_its_faults_its_drift_and_its_memory(tmp_path):
    settings = ServerSettings(key="unused", store=shutil.copytree(FROZEN / "store", tmp_path / "store"))
    with closing(FleetStore(settings.store)) as store, store.transaction():
        (key,) = store.keys("north")
        policy, memory = store.policy(key), Memory.unpacked(ModelRegistry(settings).memory(key))
    assert [(own.kind, own.onset, own.until, own.signals) for own in policy.faults] == [
        ("sensor_fault", 10, 20, ["outlet"])
    ]
    assert (policy.drift.total, policy.drift.past_limit, policy.routine) == ({"outlet": 0.5}, ["outlet"], {2: 30})
    assert (policy.stage, policy.offer.version, len(memory.rows.y)) == ("delivering", 2, EXPECTED["remembered"])


def test_a_server_store_has_what_the_console_shows_and_who_may_log_in(tmp_path):
    settings = ServerSettings(key="unused", store=shutil.copytree(FROZEN / "store", tmp_path / "store"))
    with FleetStore(settings.store) as store, Accounts(settings.store) as accounts:
        (key,) = store.keys("north")
        alarm, (action,), (notice,) = store.situation(key).concerns["alarm"], store.actions(key), store.notices.owed(0)
        assert (alarm.told, alarm.acknowledged.by, action.comment, notice.heading) == (True, "shift-a", "seen", "Alarm")
        assert ([own.fit for own in store.verdicts(key)], store.policy(key).excluded[0].until) == ([12.5], 50)
        *_, (_, rows, packed) = store.predicted_samples(key, layout_of(PLANT), 0, np.inf)
        assert unpack_predictions(packed, len(rows), PLANT)[0, :, 1].tolist() == [1, 3, 5, 7]
        assert accounts.by_token("tp_frozen")[:2] == ("shift-a", "operator")
    assert ModelRegistry(settings).comparison(key, 2).rmse.tolist() == [[2, 4], [1, 3]]
