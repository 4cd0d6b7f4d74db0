"""OPC UA, against a real server in a process of its own."""

import re
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest

from examples.broker import free_port
from examples.processes import gateway, until
from tests.gateway.devices import OpcUaServer, Scada, health, values_of
from tests.plants import PLANT, START, simulate
from tests.programs import fail
from twinpace import Twin, TwinpaceError
from twinpace.gateway.settings import FeedSettings
from twinpace.gateway.sources.choice import source_for
from twinpace.replay.trace import run

TAGS = {"flow": "ns=2;s=flow", "supply": "nsu=urn:plant;s=supply", "level": "Line/level", "outlet": "Line/outlet"}


def test_the_numbers_are_replays_through_a_silent_connection_a_restart_and_a_kill(broker, model, tmp_path):
    data, port = simulate(160, seed=2), free_port()
    data.y[20, 0] = data.u[30:33, 1] = np.nan
    server = OpcUaServer(data.time[0], values_of(PLANT, data, 0))
    feed = {"opcua": {"url": server.url, "interval": "20ms", "timeout": "3s"}, "tags": TAGS}
    service = gateway(tmp_path, broker, "north", model, feed=feed, metrics=port)

    def play(rows):
        # The server's first report of each node is its present value, and has to be heard before that changes.
        until(lambda: site.online and "OPC UA" not in str(health(port)) and "unheard" not in str(health(port)))
        until(lambda: health(port)["plants"]["tank"]["counts"].get("messages.accepted", 0) > heard)
        for row in rows:
            server.write(data.time[row], values_of(PLANT, data, row))
        until(lambda: data.time[rows[-1] - 1] in site.predictions)

    def accepted():
        return health(port)["plants"]["tank"]["counts"]["messages.accepted"]

    with server, Scada(broker, "north", PLANT) as site, service:
        heard = 0
        play(range(1, 40))
        psutil.Process(server.process.pid).suspend()
        until(lambda: f"OPC UA server {server.url}" in str(health(port)["problems"]))
        heard = accepted()
        psutil.Process(server.process.pid).resume()
        play(range(40, 80))

        server.kill()
        until(lambda: not health(port)["healthy"])
        heard, server.namespaces = accepted(), ["urn:other", "urn:plant"]
        server.start()
        play(range(80, 120))

        heard = accepted()
        assert service.stop() == 0
        until(lambda: not site.online)
        service.start()
        play(range(120, 160))
    np.testing.assert_allclose(site.table(data[:-1]), run(Twin.load(model), data[:-1]).y, atol=1e-7)
    assert "Traceback" not in service.log.read_text()


def certificate(folder, name):
    """By the manual's command."""
    page = (Path(__file__).parents[2] / "docs" / "sources.md").read_text(encoding="utf-8")
    (command,) = re.findall(r"```sh\n(openssl .*?)```", page, re.DOTALL)
    command = command.replace("north", name).replace(".key ", ".key.pem ")
    subprocess.run(["sh", "-c", command], cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem", folder / f"{name}.key.pem"


def test_it_logs_in_securely_to_the_trusted_server_alone_and_check_suggests_tags(broker, model, tmp_path):
    own, theirs = certificate(tmp_path, "north"), certificate(tmp_path, "server")
    (tmp_path / "password").write_text("secret\n")
    (tmp_path / "wrong").write_text("guess\n")
    server = OpcUaServer(START, dict.fromkeys(PLANT.signals, 3.0), login=["twin", "secret"], certificate=theirs)
    plain = {"url": server.url, "username": "twin", "password_file": tmp_path / "password"}
    secure = plain | {"cert_file": own[0], "key_file": own[1], "server_cert_file": theirs[0]}

    def source(settings):
        return source_for(PLANT, FeedSettings(model="unused", opcua=settings), Counter())

    def complaint(settings):
        own = source(settings)
        own.start(lambda event, size: True)
        until(lambda: "not connected yet" not in str(own.faults()))
        own.stop()
        return own.faults()["server"]

    with server:
        assert "takes only secure connections" in complaint(plain)
        assert "is not the one in" in complaint(secure | {"server_cert_file": own[0]})
        assert "Check the username" in complaint(secure | {"password_file": tmp_path / "wrong"})
        feed = {"opcua": secure, "tags": TAGS | {"outlet": "outlet"}}
        said = fail("twinpace", "check", gateway(tmp_path, broker, "north", model, feed=feed).config, "--listen", 5)
    assert "ok    tank: flow = 3, from ns=2;s=flow" in said
    assert "FAIL  tank: no tag 'outlet' was seen. Did you mean 'Line/outlet'?" in said
    with pytest.raises(TwinpaceError, match="not the RSA key of cert_file"):
        source(secure | {"key_file": theirs[1]})
