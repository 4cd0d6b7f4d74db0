"""The console's pages, its API and its guards, on a real server."""

import re
import socket
import ssl
import subprocess
import time
from http.client import HTTPSConnection

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from examples.broker import free_port
from examples.processes import Service, until
from tests.console.served import served
from tests.plants import PLANT, START, simulate
from tests.programs import succeed
from tests.report.test_page import Page
from tests.server.stand_in import alarm, alert, finding, settings_in, status
from twinpace import TwinpaceError
from twinpace.link.messages import Samples, Status
from twinpace.link.signing import RefusalError
from twinpace_train.console import process
from twinpace_train.console.access import Brake
from twinpace_train.console.accounts import Accounts
from twinpace_train.server.settings import ConsoleSettings

MARKUP = '"><img src=x onerror=alert(1)>{{ 7 }}/../%+&'
DATA = simulate(6000, seed=3)
DATA.y[4000, 1] = -9999.0


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    predicted = np.stack([DATA.y + offset for offset in (0.25, 2.0, -1.0, 1.0)], axis=1).astype("<f4")
    predicted[4000] = predicted[3999]
    with served(tmp_path_factory.mktemp("console")) as own:
        own.send(*Samples.split(PLANT, DATA, [row.tobytes() for row in predicted]), status(), gateway="calm")
        own.send(status(upload="episodes"), RefusalError("unusable", 4, "format 9 is too new.").report(), gateway="Süd")
        own.send(status(), Status(online=False), gateway="away")
        own.send(Status(online=False), gateway="never")
        own.send(status(), alert("sensor_fault"), gateway="faulty")
        marked = alarm("raised", MARKUP, name=MARKUP), finding("in_control", MARKUP)
        own.send(status(plant=MARKUP, digest="f" * 64), *marked, gateway=MARKUP, plant=MARKUP)
        own.send(status(), alarm("raised"), gateway="west")
        until(lambda: own.ask("/api/v1/fleet").json()["counts"]["reasons"]["alarm"] == 2)
        yield own


def issue(console, name, role):
    with Accounts(console.server.config.with_name("store")) as accounts:
        return accounts.issue(name, role)


def log_in(console, token):
    answer = console.ask("/login", {"token": token, "next": "//example.org/"})
    assert (answer.status, answer.headers["location"]) == (303, "/")
    assert re.search("HttpOnly.*SameSite=lax", answer.headers["set-cookie"])
    cookie = {"Cookie": answer.headers["set-cookie"].partition(";")[0]}
    return cookie, re.search(r'name="csrf" value="(\w+)"', console.ask("/", headers=cookie).text)[1]


def test_the_fleet_has_the_most_urgent_first_and_can_be_searched_filtered_and_paged(console):
    def names(**query):
        return [row["gateway"] for row in console.ask("/api/v1/fleet", **query).json()["plants"]]

    assert names() == [MARKUP, "west", "faulty", "away", "never", "Süd", "calm"]
    assert [names(search="SÜD tank"), names(search="%"), names(attention="none")] == [["Süd"], [MARKUP], ["calm"]]
    assert [names(attention="offline", size=1, page=2), names(job="training")] == [["never"], []]
    assert "no longer reaches this page" in console.ask("/", attention="alarm", page=2).text
    assert "refused (unusable): format 9 is too new." in console.ask("/").text
    assert "Did you mean 'search'" in console.ask("/api/v1/fleet", serach="x").json()["error"]
    assert "None" not in console.ask("/plant", gateway="never", headers=log_in(console, console.token)[0]).text
    assert console.ask("/api/v1/signals", gateway="never").json()["why_missing"]
    assert [console.ask("/", page=0).status, console.ask("/plant", gateway="nobody").status] == [400, 404]


def test_a_gateways_words_stay_text_in_pages_and_metrics(console):
    for page in (
        console.ask("/", search=MARKUP),
        console.ask("/plant", gateway=MARKUP),
        console.ask("/plant", gateway=MARKUP[1:]),
    ):
        parsed = Page(page.text)
        assert (parsed.tags.count("img"), "onerror" in parsed.attributes) == (1, False)
        assert any(MARKUP in text for text in parsed.texts)
        assert "script-src 'self'" in page.headers["content-security-policy"]
    samples = [own for family in text_string_to_metric_families(console.ask("/metrics").text) for own in family.samples]
    found = {(own.name.removeprefix("twinpace_server_"), *sorted(own.labels.values())): own.value for own in samples}
    assert (found["plant_concern", MARKUP, MARKUP, "alarm"], found["concerns", "drift"], found["plants",]) == (1, 0, 7)
    assert console.ask("/health").json() == {"v": 1, "healthy": True, "problems": []}


def test_signals_are_what_the_gateway_published_and_thinning_loses_no_spike(console):
    def signals(last, signal="outlet", gateway="calm", first=0):
        period = {"since": START + 300 * first, "until": START + 300 * last}
        return console.ask("/api/v1/signals", gateway=gateway, signal=signal, **period).json()

    near = signals(499, first=200)
    for name, offset in (("measured", 0), ("predicted", 0.25), ("free_run", 2), ("lower", -1), ("upper", 1)):
        np.testing.assert_allclose(near["curves"][name]["low"], DATA.y[200:500, 1] + offset, rtol=1e-6)
    whole = signals(5999)
    assert (whole["group"], whole["curves"]["measured"]["low"][4000 // 3]) == (3, -9999)
    assert whole["accuracy"]["inside_interval"] == 5999 / 6000
    np.testing.assert_allclose(whole["accuracy"]["free_run"]["by_period"], 2, rtol=1e-4)
    assert list(signals(9, "flow")["curves"]) == ["measured"]
    assert "Did you mean 'outlet'" in signals(9, "outlt")["error"]
    assert "no samples of this period" in signals(9000, first=8000)["why_missing"]
    assert "only after an alert" in signals(9, gateway="Süd")["why_missing"]
    assert "does not have the model" in signals(9, gateway=MARKUP)["why_missing"]


def test_only_an_operator_acts_and_each_action_is_recorded(console):
    asked = {
        "gateway": "calm",
        "action": "exclude",
        "from": "2026-01-05T00:00Z",
        "until": "2026-01-06 01:00",
        "comment": MARKUP,
    }
    viewer, began = issue(console, "wall screen", "viewer"), time.time()
    assert [console.ask("/api/v1/actions", asked, token=own).status for own in (None, viewer)] == [401, 403]
    assert [console.ask("/api/v1/actions", asked, token=console.token).status for _ in range(2)] == [200, 409]
    report = console.ask("/api/v1/plant", gateway="calm").json()
    ((action,), (period,)) = report["actions"], report["excluded"]
    assert (action["by"], action["via"], action["comment"], action["time"] > began) == ("admin", "api", MARKUP, True)
    assert (period["since"], period["until"]) == (START, START + 86400)  # the plant is at UTC+1
    for wrong in ({"action": "approve"}, {"action": "burn"}, {"until": "soon"}, {"until": None}, {"gateway": 5}):
        assert console.ask("/api/v1/actions", asked | wrong, token=console.token).status == 400
    assert console.ask("/api/v1/actions", b"\xff{", token=console.token).status == 400


def test_a_form_needs_its_sessions_mark_and_its_own_origin(console):
    (cookie, csrf), (_, other) = log_in(console, console.token), log_in(console, console.token)
    form = {"gateway": "faulty", "action": "exclude", "from": "2026-02-01", "until": "2026-02-02", "csrf": csrf}
    refused = [
        console.ask("/actions", form),
        console.ask("/actions", form | {"csrf": other}, headers=cookie),
        console.ask("/actions", form, headers=cookie | {"Origin": "http://127.0.0.1:1"}),
        console.ask("/login", {"token": console.token}, headers={"Sec-Fetch-Site": "cross-site"}),
        console.ask("/api/v1/actions", form, headers=cookie),
    ]
    assert [own.status for own in refused] == [401, 403, 403, 403, 401]
    assert console.ask("/api/v1/plant", gateway="faulty").json()["actions"] == []
    assert console.ask("/actions", form, headers=cookie | {"Origin": f"http://127.0.0.1:{console.port}"}).status == 303
    console.ask("/logout", {"csrf": csrf}, headers=cookie)
    assert console.ask("/actions", form, headers=cookie).status == 401


def test_foreign_hosts_large_requests_and_proxied_strangers_are_turned_away(console):
    hosts = ["example.org", "127.0.0.1.example.org", "192.0.2.1", "localhost:9000"]
    assert [console.ask("/", headers={"Host": host}).status for host in hosts] == [400, 400, 400, 200]
    assert [console.ask("/login", "x" * 20_000).status, console.ask("/", search="x" * 9000).status] == [413, 414]
    assert console.ask("/assets/..%2Fpage.html").status == 404
    proxied = {"X-Forwarded-For": "192.0.2.7"}
    paths = ["/", "/plant", "/api/v1/fleet", "/api/v1/signals", "/metrics", "/health", "/login"]
    assert [console.ask(path, headers=proxied).status for path in paths] == [303, 303, 401, 401, 401, 200, 200]


def test_tokens_are_stored_hashed_and_a_revoked_one_ends_its_sessions(console):
    token = succeed("twinpace-train", "token", console.server.config, "shift-b", "--role", "operator").stdout.split()[
        -1
    ]
    cookie, _ = log_in(console, token)
    stored = b"".join(path.read_bytes() for path in console.server.config.parent.glob("store/*.db*"))
    assert not any(secret.encode() in stored for secret in (token, console.token, cookie["Cookie"].partition("=")[2]))
    succeed("twinpace-train", "token", console.server.config, "shift-b", "--revoke")
    assert "shift-b" not in console.ask("/", headers=cookie).text
    assert console.ask("/api/v1/fleet", token=token, source="127.0.0.3").status == 401


def test_wrong_tokens_are_slowed_for_their_sender_only(console):
    tries = iter(range(10**6))
    until(lambda: console.ask("/login", {"token": next(tries)}, source="127.0.0.2").status == 429)
    log_in(console, console.token)
    brake, waits = Brake(), []
    for tried in "aaabcdefghijk":
        brake.failed("client", tried, 0.0)
        waits.append(brake.wait("client", 0.0))
    assert waits == [0, 0, 0, 0, 1, 2, 4, 8, 16, 32, 60, 60, 60]


def test_a_console_that_dies_is_started_again(console):
    children = psutil.Process(console.server.process.pid).children()
    (child,) = [own for own in children if "spawn_main" in " ".join(own.cmdline())]
    child.kill()
    child_gone = until(lambda: not child.is_running())
    assert (child_gone, console.ask("/").status) == (True, 200)


def test_a_taken_port_stops_only_a_server_that_asked_for_it():
    with process.listen(ConsoleSettings(), "server.yaml") as first, process.listen(ConsoleSettings(), "x") as second:
        assert first.getsockname()[0] == second.getsockname()[0] == "127.0.0.1"
        with pytest.raises(TwinpaceError, match=r"server\.yaml: console: cannot listen on .*already in use"):
            process.listen(ConsoleSettings(listen=second.getsockname()[1]), "server.yaml")


def test_under_a_public_name_with_tls_viewing_needs_a_login(tmp_path):
    made = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=test", "-keyout", "tls.key"]
    made += ["-out", "tls.pem", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", "req", "-x509", *made], cwd=tmp_path, check=True, capture_output=True)
    own = {"listen": free_port(), "url": "https://twin.example.org", "cert_file": "tls.pem", "key_file": "tls.key"}
    given = settings_in(tmp_path, broker=f"127.0.0.1:{free_port()}", console=own)
    with Service("twinpace-train", "serve", tmp_path / "server.yaml", given) as server:
        token = until(lambda: re.search(r"tp_\S+", server.log.read_text()))[0]

        def ask(method, path, body=None):
            trust = ssl.create_default_context(cafile=tmp_path / "tls.pem")
            link = HTTPSConnection("127.0.0.1", own["listen"], timeout=180, context=trust)
            link.request(method, path, body, {"Host": "twin.example.org"})
            return link.getresponse()

        assert [ask("GET", path).status for path in ("/", "/api/v1/fleet")] == [303, 401]
        assert "Secure" in ask("POST", "/login", f"token={token}").headers["set-cookie"]
        health = ask("GET", "/health")
        assert (health.status, b"not connected to its broker" in health.read()) == (503, True)

    def is_closed():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", own["listen"]))

    until(is_closed)
