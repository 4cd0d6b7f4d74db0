"""gateway.yaml: the manual's examples run, and what cannot work is refused with its place."""

import re
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from examples.processes import Service, until
from tests.gateway.devices import EdgeNode, OpcUaServer, Scada, values_of
from tests.plants import PLANT, simulate
from twinpace import TwinpaceError
from twinpace.gateway.settings import GatewaySettings

PAGE = (Path(__file__).parents[2] / "docs" / "gateway.md").read_text(encoding="utf-8")
DATA = simulate(4, seed=2)


@pytest.mark.parametrize("source", ["topics", "sparkplug", "opcua"])
def test_the_manuals_example_for_each_source_runs(source, broker, model, tahu, tmp_path):
    (settings,) = [yaml.safe_load(text) for text in re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL) if source in text]
    (feed,) = settings["plants"]
    (tmp_path / feed["model"]).parent.mkdir()
    (tmp_path / feed["model"]).symlink_to(model)
    with ExitStack() as stack:
        site, first = stack.enter_context(Scada(broker, "north", PLANT)), values_of(PLANT, DATA, 0)
        if source == "sparkplug":
            device = stack.enter_context(EdgeNode(broker, tahu, DATA.time[0], first))
        elif source == "opcua":
            device = stack.enter_context(OpcUaServer(DATA.time[0], first))
            feed["opcua"]["url"] = device.url
        here = {"broker": broker.section("north"), "metrics": "off"}
        stack.enter_context(Service("twinpace", "run", tmp_path / "gateway.yaml", settings | here))
        until(lambda: site.online and not re.search("Sparkplug|OPC UA", str(site.status)))
        for row in range(1, 4):
            site.send(DATA[row : row + 1]) if source == "topics" else device.write(
                DATA.time[row], values_of(PLANT, DATA, row)
            )
        assert until(lambda: site.predictions.get(DATA.time[2]))["pred"]["level"] > 0


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("topics: [$share/g/plant/#]", "line 4.*shared subscription"),
        ("topics: [a]\n  sparkplug: {nodes: G/N}", "one source"),
        ("sparkplug: {nodes: spBv1.0/G/#}", "line 4.*Write group/node"),
        ("opcua: {url: 'opc.tcp://me:secret@plc'}", "line 4.*Give a user as username"),
        ("opcua: {url: 'opc.tcp://plc', password: secret}", "a password cannot stand"),
        ("opcua: {url: 'opc.tcp://plc', cert_file: a, key_file: b}", "needs server_cert_file"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, lines, words):
    (tmp_path / "g.yaml").write_text(f"name: north\nplants:\n- model: m\n  {lines}\n")
    with pytest.raises(TwinpaceError, match=words) as refusal:
        GatewaySettings.read(tmp_path / "g.yaml")
    assert "secret" not in str(refusal.value).replace(str(tmp_path), "")
