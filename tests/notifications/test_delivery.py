"""A real server's notifications, to a mail server and a webhook on loopback."""

import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller

from examples.broker import free_port
from examples.processes import until
from tests.console.served import served
from tests.programs import fail
from tests.server.stand_in import alarm, settings_in, status
from twinpace import TwinpaceError
from twinpace_train.notifications.delivery import Delivery, Pacing
from twinpace_train.notifications.receivers import receivers_of
from twinpace_train.notifications.wording import digest
from twinpace_train.server.notices import Notice
from twinpace_train.server.settings import NotificationSettings, ServerSettings
from twinpace_train.server.store import FleetStore
from twinpace_train.server.vitals import Vitals

SECRET = "s3cret-of-the-hook"


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        content, server = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server
        server.tries += 1
        server.answering.wait()
        if (code := server.code) == 200:
            server.got.append(content)
        self.send_response(code)
        self.end_headers()
        self.wfile.write(self.path.encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hook():
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.got, server.tries, server.code, server.answering = [], 0, 200, threading.Event()
        server.url = f"json://127.0.0.1:{server.server_port}/{SECRET}?rto=600"
        server.answering.set()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.answering.set()
        server.shutdown()


class Mailbox(list):
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@pytest.fixture
def mail():
    box, port = Mailbox(), free_port()
    box.url = f"mailto://127.0.0.1:{port}?from=twinpace@example.org&to=shift@example.org"
    controller = Controller(box, "127.0.0.1", port, server_hostname="localhost", ready_timeout=120)
    controller.start()
    yield box
    controller.stop()


def test_each_receiver_gets_each_episode_once_through_a_hang_a_failure_and_a_kill(hook, mail, tmp_path, monkeypatch):
    monkeypatch.setenv("HOOKS", hook.url)
    wishes = {"urls": mail.url, "urls_env": "HOOKS", "collect": "0s", "digest_every": "1s"}
    with served(tmp_path, notifications=wishes) as own:
        hook.answering.clear()
        own.send(status(), alarm("raised", "<b>outlet</b> +3\r\nBcc: x@example.org"))
        until(lambda: hook.tries and mail)
        own.send(alarm("cleared", "All is well."))  # stored and mailed while the webhook hangs
        until(lambda: len(mail) == 2)
        assert [one["Subject"] for one in mail] == ["Alarm: north/tank", "Alarm cleared: north/tank"]
        assert (mail[0].get_content_type(), "<b>outlet" in mail[0].get_content()) == ("text/plain", True)
        assert mail[0]["Bcc"] is None

        hook.code = 500
        hook.answering.set()
        until(lambda: "HTTP status 500" in own.server.log.read_text() and own.ask("/health").status == 503)
        assert own.server.stop() == 0
        tries = hook.tries
        own.server.start()
        until(lambda: hook.tries > tries)
        own.server.kill()
        hook.code = 200
        own.server.start()
        until(lambda: "twinpace_server_notices_waiting 0" in until(lambda: hook.got and own.ask("/metrics")).text)
        assert [(one["title"], one["type"]) for one in hook.got][-2:] == [
            ("Alarm: north/tank", "warning"),
            ("Alarm cleared: north/tank", "success"),
        ]
        assert "<b>outlet</b> +3" in hook.got[0]["message"]
        assert f"http://127.0.0.1:{own.port}/plant?gateway=north&plant=tank" in hook.got[0]["message"]
        assert len(mail) == 2

        hook.got.clear()
        hook.answering.clear()
        for number in range(40):
            own.send(alarm("raised"), gateway=f"site-{number}")
        until(lambda: 'concerns{reason="alarm"} 40' in own.ask("/metrics").text)
        hook.answering.set()
        until(lambda: "twinpace_server_notices_waiting 0" in own.ask("/metrics").text)
        counts = [int(one["title"].split()[1]) if "Digest" in one["title"] else 1 for one in hook.got]
        assert (sum(counts), len(counts) <= 6) == (40, True)
    assert SECRET not in own.server.log.read_text()
    assert SECRET.encode() not in b"".join(path.read_bytes() for path in tmp_path.glob("store/*.db*"))


def test_the_test_message_says_which_receiver_failed_and_repeats_no_secret(hook, mail, tmp_path):
    urls = [hook.url, mail.url, f"json://user:{SECRET}@127.0.0.1:{free_port()}/{SECRET}"]
    (tmp_path / "server.yaml").write_text(json.dumps({"key": "key", "notifications": urls}))
    said = fail("twinpace-train", "notify-test", tmp_path / "server.yaml")
    assert [hook.got[0]["title"], mail[0]["Subject"]] == ["Test from twinpace"] * 2
    assert (said.count(": sent."), "receiver 3 (JSON): it cannot be reached" in said, SECRET in said) == (
        2,
        True,
        False,
    )


@pytest.mark.parametrize(
    "given",
    ["nosuch://{}", "[json://, x{}]", "{{urls_env: 'json://{}'}}", "{{'json://{}': x}}", "{{collect: 'json://{}'}}"],
)
def test_a_wrong_url_is_refused_without_being_shown(tmp_path, given, caplog):
    (path := tmp_path / "server.yaml").write_text(f"key: key\nnotifications: {given.format(SECRET)}")
    with pytest.raises(TwinpaceError, match=r"server\.yaml.*notifications") as raised:
        receivers_of(ServerSettings.read(path).notifications, str(path))
    assert SECRET not in str(raised.value) + caplog.text


def test_a_refused_address_neither_repeats_nor_holds_up_the_mail_of_the_others(mail, tmp_path):
    def deliver(url, *headings, waiting):
        settings = ServerSettings(**settings_in(tmp_path, notifications={"urls": url, "collect": "0s"}))
        receivers = receivers_of(settings.notifications, "server.yaml")
        with FleetStore(settings.store) as store, Delivery(settings, receivers, None, Vitals.shared()).running():
            for heading in headings:
                store.notices.post("north", "tank", heading, "", over=False)
            until(lambda: [len(store.notices.owed(own.number)) for own in receivers] == waiting)

    deliver(f"{mail.url},gone@example.org&cc=gone2@example.org", "Alarm", "Drift", waiting=[0, 2, 2])
    assert [one["Subject"] for one in mail] == ["Alarm: north/tank", "Drift: north/tank"]
    deliver(f"{mail.url},typed-right@example.org", waiting=[0, 0])
    assert [one["To"] for one in mail[2:]] == ["typed-right@example.org"] * 2


@pytest.mark.parametrize(
    ("later", "owed"),
    [("down", [1]), ("up", [0]), ("down up", [1, 0]), ("new up down", [1, 0, 1]), ("mended up", [1, 0])],
)
def test_an_edit_of_the_receivers_loses_and_doubles_nothing(tmp_path, later, owed):
    with FleetStore(tmp_path) as store:
        store.notices.seat(["up", "down"])
        store.notices.post("north", "tank", "Alarm", "", over=False)
        store.notices.delivered(store.notices.owed(0), 0, 2)
        store.notices.seat(later.split())
        assert [len(store.notices.owed(place)) for place in range(len(owed))] == owed


@pytest.mark.parametrize("between", [" ", ",", ", "])
def test_urls_on_one_line_are_separate_receivers_and_one_given_twice_counts_once(between, monkeypatch):
    monkeypatch.setenv("HOOKS", between.join(f"json://127.0.0.1:9/{path}" for path in "bcd"))
    wishes = NotificationSettings(urls=f"json://127.0.0.1:9/a{between}json://127.0.0.1:9/b", urls_env="HOOKS")
    assert [own.number for own in receivers_of(wishes, "server.yaml")] == [0, 1, 2, 3]


def notice(number, heading="Offline"):
    return Notice(number, 0.0, f"site-{number}", "tank", heading, "", False, "plant")


def test_a_slow_storm_becomes_digests_and_calm_brings_single_messages_back():
    pacing, owed, sent = Pacing(NotificationSettings()), [], []
    for second in range(2000):
        owed += [notice(second)] * (second == 1900 or (second < 600 and second % 20 == 0))
        if chosen := pacing.next(owed, second):
            pacing.sent(chosen, second)
            sent.append((second, len(chosen)))
            owed = owed[len(chosen) :]
    assert sent == [*((at, 1) for at in range(10, 111, 20)), (410, 15), (710, 9), (1910, 1)]


def test_a_digest_of_a_whole_fleet_stays_short_puts_alarms_first_and_calls_none_over_that_is_up_again():
    message = digest(
        [*map(notice, range(10_000)), *(notice(7, own) for own in ("Alarm", "Alarm cleared", "Alarm"))],
        "https://twin.example.org",
    )
    lines = message.body.splitlines()
    assert (message.title, lines[1]) == ("Digest: 10,003 events at 10,000 plants", "Alarm (1): site-7/tank.")
    assert (lines[2].endswith("and 9,990 more."), lines[3]) == (True, "https://twin.example.org/")
