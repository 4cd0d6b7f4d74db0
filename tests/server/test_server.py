"""The server and a gateway as real processes."""

import json
import subprocess
import sys
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest

from examples.broker import SERVER, free_port
from examples.processes import Service, Site, command, gateway, until
from tests.plants import PLANT, simulate
from tests.programs import fail, succeed
from twinpace.link.connection import Connection
from twinpace.link.messages import Alert, Finding, new_id
from twinpace.link.topics import Topics
from twinpace.settings.plant import LifeCycleSettings
from twinpace_train.ensemble import recalibrated
from twinpace_train.evaluation.backtest import backtest
from twinpace_train.life_cycle.policy import Policy
from twinpace_train.model_folder import save_ensemble
from twinpace_train.server.fleet import fleet_rows
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore, Key


class Fleet:
    def __init__(self, folder, broker, model, **more):
        succeed("twinpace-train", "keygen", folder / "key")
        settings = {"broker": broker.section(SERVER), "key": "key", "models": [model], "gather": "3d", "resend": "1s"}
        settings["console"] = "off"
        self.server = Service("twinpace-train", "serve", folder / "server.yaml", settings | more)
        self.gateway = gateway(folder, broker, "north", model, trusted_keys="key.pub")
        self.site, self.settings = Site(broker, "north", PLANT), ServerSettings.read(self.server.config)

    def __enter__(self):
        self._stack = ExitStack()
        for part in (self.site, self.server, self.gateway):
            self._stack.enter_context(part)
        return self

    def __exit__(self, *exception):
        self._stack.close()
        print(self.server.log.read_text(), self.gateway.log.read_text())

    def reaches(self, **wanted):
        def row():
            rows = fleet_rows(self.settings) if (self.settings.store / "server.db").exists() else []
            return next((row for row in rows if wanted.items() <= row.items()), None)

        return until(row)

    def policy(self):
        with closing(FleetStore(self.settings.store)) as store:
            return next((store.policy(key) for key in store.keys("north")), Policy())

    def run(self, verb, *arguments):
        return succeed("twinpace-train", verb, self.server.config, *arguments).stdout


def test_a_new_condition_gets_a_member_though_the_server_is_killed_and_then_a_rollback(broker, model, tmp_path):
    data = simulate(1600, seed=2, load=1.0)
    with Fleet(tmp_path, broker, model) as fleet:
        fleet.site.play(data[:1000])
        fleet.reaches(job="training")
        workers = until(lambda: psutil.Process(fleet.server.process.pid).children())
        fleet.server.kill()
        until(lambda: not any(own.is_running() and own.status() != "zombie" for own in workers))
        fleet.server.start()
        fleet.reaches(job="probation", version=2)
        fleet.site.play(data[1000:])
        assert fleet.reaches(job="idle", version=2, probation=False, verdict="in_control")["fit"] > 60
        assert len(fleet.site.predictions[data.time[-1]]["weights"]) == 2

        assert "Version 1 is on its way to north, as version 3" in fleet.run("rollback", "north")
        fleet.reaches(job="idle", version=3)
        assert sorted(path.name for path in tmp_path.glob("store/models/*/*/0*")) == ["0002", "0003"]
        fleet.gateway.kill()
        fleet.reaches(online=False)
        assert fleet.server.stop() == 0


def test_a_changed_plant_waits_for_approval(broker, model, tmp_path):
    data = simulate(1500, seed=2, change=1.0)
    with Fleet(tmp_path, broker, model) as fleet:
        fleet.site.play(data[:1000])
        fleet.reaches(job="awaiting_approval", awaiting_approval=2, version=1)
        assert "awaits 'twinpace-train approve'" in fleet.run("fleet")
        assert "Neither model was trained on these samples" in fleet.run("approve", "north", "--show")
        assert "Did you mean 'north'" in fail("twinpace-train", "approve", fleet.server.config, "nort")
        fleet.run("approve", "north")
        assert "nothing awaits" in fail("twinpace-train", "approve", fleet.server.config, "north")
        fleet.reaches(job="probation")
        fleet.site.play(data[1000:])
        fleet.reaches(job="idle", version=2, verdict="in_control")
        assert len(fleet.site.predictions[data.time[-1]]["weights"]) == 1


def test_a_creeping_plant_is_refreshed_as_in_its_backtest_and_its_drift_waits_for_a_person(broker, ensemble, tmp_path):
    limited = LifeCycleSettings(review_every="2d", drift_limits={"outlet": 0.2})
    start, data = recalibrated(ensemble, PLANT.model_copy(update={"life_cycle": limited})), simulate(2304, seed=8)
    data.y[:, 1] += 0.05 * np.arange(2304) / 288
    expected = backtest(start, [data])
    with Fleet(tmp_path, broker, save_ensemble(start, tmp_path / "model").parent) as fleet:
        played = 0
        fleet.reaches(version=1)
        for step in expected.retrainings:
            fleet.site.play(data[played : step.row])
            played = step.row
            until(lambda step=step: fleet.policy().reviewed == data.time[step.row - 1])
            fleet.reaches(job="probation" if step.accepted else "idle")
        fleet.site.play(data[played:])
        assert expected.accepted("routine") > 1
        np.testing.assert_allclose(fleet.site.table(data, "pred"), expected.adapting.traces[0].y, atol=1e-3)

        assert "outlet by +0." in until(lambda: fleet.reaches()["drift_alert"])
        assert "Drift since" in fleet.run("fleet")
        assert "drift of outlet is accepted" in fleet.run("approve", "north")
        assert fleet.server.log.read_text().count("Drift since") == 1
        assert "nothing awaits" in fail("twinpace-train", "approve", fleet.server.config, "north")


def test_only_superfluous_routine_versions_are_deleted_and_a_damaged_memory_is_set_aside(ensemble, tmp_path):
    registry, key = ModelRegistry(ServerSettings(key="unused", store=tmp_path)), Key(1, "north", "tank")
    for _ in range(3):
        registry.add(key, ensemble, 1)
    for _ in range(2):
        registry.thin_out(key, Policy(thinned=[3]))
    registry.remember(key, b"junk")
    assert registry.memory(key) is None
    assert sorted(path.name for path in registry.folder(key).iterdir()) == ["0002", "0004", "data", "memory.damaged"]


def test_a_model_is_published_by_hand_or_carried_on_a_stick(broker, model, pair, tmp_path):
    save_ensemble(pair, tmp_path / "better", after=6)
    with Fleet(tmp_path, broker, model) as fleet:
        fleet.reaches(version=1)
        fleet.run("publish", tmp_path / "better", "north", "--no-probation")
        fleet.reaches(job="idle", version=2)
        fleet.run("publish", tmp_path / "better", "--file", stick := tmp_path / "model.signed")
        (altered := tmp_path / "altered").write_bytes(stick.read_bytes()[:-1] + b"x")
        assert "altered" in fail("twinpace", "install", fleet.gateway.config, altered)
        succeed("twinpace", "install", fleet.gateway.config, stick)
        fleet.reaches(version=7, probation=True)
        refusal = fail("twinpace", "install", fleet.gateway.config, stick)
        assert all(words in refusal for words in ("replay", "name the gateway", "the model's folder"))
        succeed("twinpace", "install", fleet.gateway.config, model, "--no-probation")
        fleet.reaches(version=1)
    assert (tmp_path / "key").stat().st_mode & 0o077 == 0
    assert "exists" in fail("twinpace-train", "keygen", tmp_path / "key")


def test_a_job_on_dask_survives_the_death_of_its_worker(broker, model, tmp_path):
    from distributed import Client

    address, quiet = f"tcp://127.0.0.1:{free_port()}", ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--no-nanny", *quiet]
    commands = [command("dask", "scheduler", "--host", address, *quiet), worker]
    processes = [subprocess.Popen(own, cwd=tmp_path) for own in commands]
    try:
        with Fleet(tmp_path, broker, model, scheduler=address) as fleet, Client(address, timeout=120) as client:
            fleet.site.play(simulate(1000, seed=2, load=1.0))
            until(lambda: any(client.processing().values()))
            processes[1].kill()
            assert not psutil.Process(fleet.server.process.pid).children()
            fleet.reaches(job="training", version=1)
            processes.append(subprocess.Popen(worker, cwd=tmp_path))
            fleet.reaches(job="probation", version=2)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_records_are_stored_once_and_only_under_the_senders_name(mosquitto, model, tmp_path):
    fleet, acks, topics, plant = Fleet(tmp_path, mosquitto, model), [], Topics(), "../<b>x</b>"
    finding = Finding(verdict="new_condition", time=9.0, version=1, digest="0" * 64)
    alert, broken = Alert(id=new_id(), finding=finding), new_id()
    south = Connection(
        mosquitto.settings("south"),
        "south",
        subscriptions=[topics.gateway_filter("south")],
        on_message=lambda m: acks.append(json.loads(m.payload)),
    )
    with fleet.server, south:
        until(lambda: south.connected and "connected" in fleet.server.log.read_text())
        south.publish(topics.up("north", "tank", "alert"), alert.encode())
        for payload in (
            b"\xff",
            alert.encode(),
            alert.encode(),
            json.dumps({"v": 2, "id": new_id()}).encode(),
            json.dumps({"id": broken}).encode(),
        ):
            south.publish(topics.up("south", plant, "alert"), payload)
        until(lambda: any(ack["rejected"] for ack in acks))
        assert (
            "is unknown. Add its model folder"
            in until(lambda: (row := fleet.reaches(plant=plant))["note"].startswith("Cannot") and row)["note"]
        )
    assert [[one for ack in acks for one in ack[key]] for key in ("ids", "rejected")] == [[alert.id] * 2, [broken]]
    with closing(FleetStore(fleet.settings.store)) as store:
        assert not store.keys("north")
        assert [kind for _, kind, _ in store.events(*store.keys("south"))].count("alert") == 1
    assert json.loads(fleet.run("fleet", "--json", "--html", tmp_path / "fleet.html"))["plants"][0]["plant"] == plant
    assert "../&lt;b&gt;x" in (tmp_path / "fleet.html").read_text()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("key: none", "keygen"),
        ("key: k\nworker: 2", "Did you mean 'workers'"),
        ("key: k\nmodels: gone", "gone does not exist"),
    ],
)
def test_wrong_settings_stop_it_with_a_message(tmp_path, settings, words):
    (tmp_path / "server.yaml").write_text(f"broker: 127.0.0.1:{free_port()}\n{settings}")
    assert words in fail("twinpace-train", "serve", tmp_path / "server.yaml")


def test_the_example_settings_are_valid(pytestconfig):
    assert ServerSettings.read(pytestconfig.rootpath / "deploy" / "server.yaml").models
