"""What earlier releases stored still opens whole. The samples in frozen/ are never changed."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.gateway.bench import Bench
from tests.plants import PLANT
from twinpace import Twin
from twinpace.bundle import read_bundle
from twinpace.history import read_history
from twinpace.link.messages import DOWN, UP, Alert, Report, Samples, decode, layout_of
from twinpace.link.signing import Package, Trust, read_package, read_public_key
from twinpace.replay.trace import run
from twinpace.snapshots import encoding
from twinpace_train.ensemble import extend, recalibrated
from twinpace_train.model_folder import load_ensemble, save_ensemble
from twinpace_train.server.fleet import fleet_rows
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore

FROZEN = Path(__file__).with_name("frozen") / "v1"
EXPECTED = json.loads((FROZEN / "expected.json").read_text())
# Version 2 blended two more predictions than the default does today. The plant's own noise is 0.05.
TOLERANCE = {2: 0.03, 3: 1e-3}


@pytest.fixture(scope="module")
def data():
    return read_history([FROZEN / "samples.csv"], PLANT).recordings[0]


@pytest.fixture
def trust():
    return Trust([read_public_key(FROZEN / "key.pub")], "north", "tank")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_bundle_gives_its_free_run(data, version):
    trace = run(Twin.load(FROZEN / "model" / f"{version:04}"), data)
    np.testing.assert_allclose(trace.slow[300:305], EXPECTED[str(version)]["slow"], atol=1e-3)


def test_a_model_folder_takes_another_member(data, tmp_path):
    model = shutil.copytree(FROZEN / "model", tmp_path / "model")
    older = load_ensemble(model / "0002")
    assert [len(recordings[0]) for recordings in older.data] == [500, 400]
    assert len(read_bundle(save_ensemble(extend(older, [data]), model)).manifest.members) == 3


@pytest.mark.parametrize("version", [2, 3])
def test_a_snapshot_goes_on(data, version):
    twin = Twin.load(FROZEN / "model" / f"{version:04}")
    twin.restore((FROZEN / f"snapshot-{version}.bin").read_bytes())
    assert twin.row == 300
    np.testing.assert_allclose(run(twin, data[300:305]).y, EXPECTED[str(version)]["pred"], atol=TOLERANCE[version])


@pytest.mark.parametrize("version", [2, 3])
def test_a_snapshot_holds_all_that_its_samples_would_teach_today(data, version):
    restored, fresh = (Twin.load(FROZEN / "model" / f"{version:04}") for _ in range(2))
    restored.restore((FROZEN / f"snapshot-{version}.bin").read_bytes())
    run(fresh, data[:300])
    first, second = (run(twin, data[300:]) for twin in (restored, fresh))
    assert np.abs(first.y - second.y).mean() < 0.02 * (second.upper - second.lower).mean()
    assert first.quality.tolist() == second.quality.tolist()
    assert [(v.row, v.verdict, v.alert) for v in first.verdicts] == [
        (v.row, v.verdict, v.alert) for v in second.verdicts
    ]


@pytest.mark.parametrize("version", [2, 3])
def test_a_new_bundle_has_all_that_a_gateway_of_format_1_reads_unless_it_uses_a_later_setting(version):
    older = load_ensemble(FROZEN / "model" / f"{version:04}")
    bundles = older.bundle, recalibrated(older, older.bundle.plant).bundle
    then, now = ({k: (v.shape, v.dtype) for k, v in own.arrays("calibration.npz").items()} for own in bundles)
    assert then.items() <= now.items()
    then, now = (json.loads(own.files["manifest.json"]) for own in bundles)
    assert (now["format"], now["plant"], now.keys()) == (1, then["plant"], then.keys())
    later = recalibrated(older, older.bundle.plant.model_copy(update={"plausible": {"flow": (0, 50)}})).bundle
    assert (later.manifest.format, later.plant.plausible) == (2, {"flow": (0, 50)})


def test_a_snapshot_that_may_have_learnt_from_a_stand_in_starts_its_models_anew(data):
    twin, digest = Twin.load(path := FROZEN / "model" / "0002"), read_bundle(path).digest
    arrays = encoding.decode(digest, (FROZEN / "snapshot-2.bin").read_bytes())[1]
    arrays["monitor.rows"][11, 3], arrays["memory.track"][:6, 1] = -9999.0, -2000.0
    saved = bytearray(encoding.encode(digest, arrays))
    saved[len("twinpace-state")] = 1
    twin.restore(saved)
    first = twin.predict(data.u[300])
    assert (first.reset, first.quality, twin.row) == (True, "degraded", 300)
    assert np.abs(first.y - data.y[300]).max() < 2


def test_a_signed_model_is_accepted(trust):
    assert trust.open(read_package(FROZEN / "model.signed"), newest=1) == read_bundle(FROZEN / "model" / "0002")


def test_a_gateway_resumes_its_probation_and_its_outbox(data, tmp_path):
    bench = Bench(shutil.copytree(FROZEN / "gateway", tmp_path / "state"), read_bundle(FROZEN / "model" / "0001"))
    bench.play(data[300:305])
    np.testing.assert_allclose(bench.predictions(), EXPECTED["gateway"], atol=TOLERANCE[2])
    assert (bench.journal.active.bundle.version, bench.journal.previous.bundle.version) == (2, 1)
    assert {type(record) for record in bench.deliver()} == {Alert, Report, Samples}


def test_a_server_store_has_its_job_its_samples_and_its_offer(data, trust, tmp_path):
    settings = ServerSettings(key="unused", store=shutil.copytree(FROZEN / "store", tmp_path / "store"))
    (row,) = fleet_rows(settings)
    assert (row["gateway"], row["job"], row["cause"], row["fit"]) == ("north", "delivering", "new_condition", 12.5)
    with closing(FleetStore(settings.store)) as store, store.transaction():
        (key,), registry = store.keys("north"), ModelRegistry(settings)
        start, rows = next(store.samples(key, layout_of(PLANT), 0))
        np.testing.assert_array_equal(rows[:, 2:], data.y[data.time >= start][: len(rows)])
        assert not store.is_new(key, json.loads(store.events(key)[0][2])["id"])
        assert trust.open(Package(store.policy(key).offer, registry.package(key).read_bytes()), newest=1).version == 2
    assert len(load_ensemble(registry.folder(key)).data) == 2


def test_every_message_is_still_read_and_written_with_all_its_keys():
    messages = json.loads((FROZEN / "messages.json").read_text())
    assert set(messages) <= {*UP, *DOWN}
    for kind, content in messages.items():
        assert (
            json.loads(decode({**UP, **DOWN}, kind, json.dumps(content).encode()).encode()).items() >= content.items()
        )
