import logging
import os
import re
import shutil
import socket
import ssl
import subprocess
import tempfile
from pathlib import Path
from queue import Queue

import pytest

from examples.broker import DEPLOY, MOSQUITTO, PLANT, SERVER, Broker
from examples.processes import until
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.connection import Connection

needs_mosquitto = pytest.mark.skipif(MOSQUITTO is None, reason="needs Mosquitto")
PROTOCOLS = ["3.1.1", pytest.param("5", marks=needs_mosquitto)]
TOPIC = "plant/a/flow"


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path, ["a", "b"]) as running:
        yield running


def listener(settings, topics=(TOPIC,), **options):
    inbox = Queue()
    return Connection(settings, "listener", subscriptions=topics, on_message=inbox.put, **options), inbox


def send(settings, topic, *payloads, retain=False):
    with Connection(settings, "sender") as sender:
        assert sender.wait_connected(60)
        for payload in payloads:
            assert sender.publish(topic, payload, retain=retain)
        assert sender.flush(60)


@pytest.mark.parametrize("embedded", [True, pytest.param(False, marks=needs_mosquitto)])
def test_starts_without_a_broker_and_subscribes_again_after_every_reconnect(tmp_path, embedded):
    broker = Broker(tmp_path, ["a"], embedded=embedded)
    connection, inbox = listener(broker.settings("a"), [f"plant/a/{n}" for n in range(20)])
    with connection:
        assert "refused" in until(lambda: connection.error)
        assert not connection.publish("twin/a/x", b"nobody")
        for payload in (b"first", b"second"):
            with broker:
                assert connection.wait_connected(60)
                send(broker.settings(PLANT), "plant/a/19", payload)
                assert inbox.get(timeout=60).payload == payload
            until(lambda: not connection.connected)


def test_a_failing_handler_does_not_end_the_network_thread(broker):
    quotients = Queue()

    def divide(message):
        quotients.put(6 // int(message.payload))

    with Connection(broker.settings("a"), "divider", subscriptions=[TOPIC], on_message=divide) as connection:
        assert connection.wait_connected(60)
        send(broker.settings(PLANT), TOPIC, b"0", b"2")
        assert quotients.get(timeout=60) == 3


@needs_mosquitto
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_persistent_session_gets_what_it_missed_and_what_it_did_not_acknowledge(broker, protocol):
    settings = broker.settings("a", protocol=protocol)
    connection, inbox = listener(settings, persistent=True, manual_ack=True)
    with connection:
        assert connection.wait_connected(60)
        send(broker.settings(PLANT), TOPIC, b"stored", b"only seen")
        inbox.get(timeout=60).ack()
        assert inbox.get(timeout=60).payload == b"only seen"
    send(broker.settings(PLANT), TOPIC, b"missed")
    connection, inbox = listener(settings, persistent=True, manual_ack=True)
    with connection:
        assert [inbox.get(timeout=60).payload for _ in range(2)] == [b"only seen", b"missed"]


def test_a_replayed_retained_message_is_marked(broker):
    send(broker.settings(PLANT), TOPIC, b"old", retain=True)
    connection, inbox = listener(broker.settings("a"))
    with connection:
        assert inbox.get(timeout=60).retained


@needs_mosquitto
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_oversized_message_does_not_block_those_after_it(broker, protocol):
    watcher, inbox = listener(broker.settings("a"))
    with watcher, Connection(broker.settings(PLANT, protocol=protocol), "sender") as sender:
        assert watcher.wait_connected(60)
        assert sender.wait_connected(60)
        sender.publish(TOPIC, bytes(2_100_000))
        until(lambda: sender.connected and not sender.pending and sender.publish(TOPIC, b"small"))
        assert inbox.get(timeout=60).payload == b"small"


@needs_mosquitto
def test_the_access_list_keeps_one_gateway_from_speaking_as_another(broker):
    server, inbox = listener(broker.settings(SERVER), ["twinpace/+/up/#"])
    with server, Connection(broker.settings("a", protocol="5"), "a") as gateway:
        assert server.wait_connected(60)
        assert gateway.wait_connected(60)
        gateway.publish("twinpace/b/up/status", b"as b")
        gateway.publish("twinpace/a/up/status", b"as a")
        assert inbox.get(timeout=60).payload == b"as a"
        assert "access list" in until(lambda: gateway.error)


@needs_mosquitto
def test_a_wrong_password_is_explained_and_never_logged(broker, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("BROKER_PASSWORD", "not-the-one")
    with Connection(broker.settings("a", password_file=None, password_env="BROKER_PASSWORD"), "a") as connection:
        assert "Check the username" in until(lambda: connection.error)
        monkeypatch.setenv("BROKER_PASSWORD", (broker.folder / "password").read_text().strip())
        assert connection.wait_connected(60)
    assert "refused" in caplog.text
    assert "not-the-one" not in caplog.text


def certificate(folder, name, *options):
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    files = ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}"]
    subprocess.run([*command, *files, *options], cwd=folder, check=True, capture_output=True)
    return {"cert_file": folder / f"{name}.pem", "key_file": folder / f"{name}.key"}


@needs_mosquitto
def test_tls_with_client_certificates(tmp_path):
    own = certificate(tmp_path, "broker", "-addext", "subjectAltName=IP:127.0.0.1")
    client = certificate(tmp_path, "a")
    extra = f"cafile {client['cert_file']}\ncertfile {own['cert_file']}\nkeyfile {own['key_file']}\n"
    with Broker(tmp_path, extra=extra + "require_certificate true\nuse_identity_as_username true") as broker:
        trusting = broker.settings(None, password_file=None, ca_file=own["cert_file"])
        connection, inbox = listener(trusting.model_copy(update=client), ["twin/a/#"])
        with connection:
            assert connection.wait_connected(60)
            connection.publish("twin/a/large", bytes(300_000))
            assert inbox.get(timeout=60).payload == bytes(300_000)
        with Connection(trusting, "no certificate") as anonymous:
            until(lambda: anonymous.error)
            assert not anonymous.connected
        with Connection(trusting.model_copy(update=client | {"ca_file": client["cert_file"]}), "a") as doubter:
            assert "not trusted" in until(lambda: doubter.error)


@needs_mosquitto
def test_an_authority_that_strict_checking_refuses_is_explained_and_the_remedy_works(tmp_path, monkeypatch):
    def strict(settings, usual=BrokerSettings.tls_context):
        context = usual(settings)
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # as from Python 3.13 on
        return context

    monkeypatch.setattr(BrokerSettings, "tls_context", strict)
    authority = certificate(tmp_path, "ca")["cert_file"]
    extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    own = certificate(tmp_path, "broker", "-CA", "ca.pem", "-CAkey", "ca.key", *extensions)
    extra = f"cafile {authority}\ncertfile {own['cert_file']}\nkeyfile {own['key_file']}\n"
    with (
        Broker(tmp_path, ["a"], extra=extra) as broker,
        Connection(broker.settings("a", ca_file=authority), "a") as link,
    ):
        said = until(lambda: link.error)
        assert "key usage" in said
        assert "host" not in said
        again = ["openssl", "req", "-x509", "-key", "ca.key", "-subj", "/CN=ca", "-out", "ca.pem"]
        options = [word for option in re.findall(r"-addext (\S*\w)", said) for word in ("-addext", option)]
        subprocess.run([*again, *options], cwd=tmp_path, check=True, capture_output=True)
        assert link.wait_connected(60)


def test_no_more_are_in_flight_than_the_brokers_receive_maximum():
    with socket.create_server(("127.0.0.1", 0)) as server:
        settings = BrokerSettings(host="127.0.0.1", port=server.getsockname()[1], protocol="5")
        with Connection(settings, "a") as connection, server.accept()[0] as stream:
            stream.recv(999)
            stream.sendall(bytes([0x20, 6, 0, 0, 3, 0x21, 0, 10]))  # CONNACK with a Receive Maximum of 10
            assert connection.wait_connected(60)
            packets = [connection.send("t", b"payload") for _ in range(30)]
            assert connection.publish("t", b"end", qos=0)
            received = b""
            while not received.endswith(b"end"):
                received += stream.recv(9999)
            assert received.count(b"payload") == 10
            stream.sendall(bytes([0x40, 2, 0, 1]))  # PUBACK for the first
            assert stream.recv(9999).count(b"payload") == 1
            stream.close()
            until(lambda: not connection.connected)
    assert [packet.fate for packet in packets] == ["confirmed"] + ["lost"] * 29


@needs_mosquitto
def test_a_size_limit_that_the_broker_does_not_state_is_learnt(tmp_path):
    with Broker(tmp_path, extra="max_packet_size 5000") as broker, Connection(broker.settings(PLANT), "a") as link:

        def fate(size):
            assert link.wait_connected(60)
            packet = link.send(TOPIC, bytes(size))
            until(lambda: packet.fate != "pending")
            return packet.fate

        assert [fate(9000) for _ in range(4)] + [fate(4000)] == ["lost"] * 3 + ["refused", "confirmed"]


@needs_mosquitto
@pytest.mark.skipif(os.geteuid() != 0, reason="only root can start Mosquitto as its own user")
def test_the_recipe_in_the_shipped_configuration_starts_the_broker_as_its_own_user():
    with tempfile.TemporaryDirectory() as folder:
        broker, configuration = Broker(folder, ["a"]), Path(folder, "mosquitto.conf")
        shutil.chown(folder, "mosquitto")
        configuration.write_text(configuration.read_text().removeprefix("user root\n"))
        with pytest.raises(RuntimeError, match="did not start"):
            broker.start()  # the password file is root's alone, as Mosquitto 2.0.18 and later write it
        for step in re.findall(r"#   (ch(?:own|mod) .*)", (DEPLOY / "mosquitto.conf").read_text()):
            subprocess.run(step.replace("/etc/mosquitto", folder).split(), check=True)
        with broker:
            send(broker.settings(PLANT), TOPIC, b"1")
