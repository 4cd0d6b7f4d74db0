"""Opening a connection to a broker, finding out how it treats sessions, and saying why an attempt failed."""

import secrets
import socket
import ssl
import time
from typing import Any, NamedTuple

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from twinpace.link.broker_settings import BrokerSettings

HANDSHAKE_TIMEOUT = 20.0
HUNG_UP = "hung up on connecting. Check the port, tls, protocol and the client certificate."
_SESSION_EXPIRY = 7 * 86400
_BAD_CREDENTIALS = (134, 135)

# By OpenSSL's verification code. The last group is refused only in strict mode, which Python uses from 3.13 on.
_CERTIFICATE_REMEDIES = {
    (9, 10): "Check this machine's clock, and renew the certificate if it has expired.",
    (2, 18, 19, 20, 21): "Give the certificate of the authority that signed it as ca_file.",
    (62, 64): "Connect by a name or address that the certificate lists, or issue one that lists this host.",
    (79, *range(80, 94)): (
        "A certificate of the chain lacks an extension that RFC 5280 requires, and Python 3.13 and later insist on it. "
        "Issue the authority's certificate again from the same key, with -addext keyUsage=critical,keyCertSign "
        "-addext basicConstraints=critical,CA:TRUE, and the broker's with an authorityKeyIdentifier."
    ),
}


class Will(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = True


class RefusedError(ConnectionError):
    """The broker was reached, and turned the connection down for something other than its credentials."""


def dial(settings: BrokerSettings, client_id: str, *, persistent: bool, will: Will | None) -> mqtt.Client:
    """A client that has sent CONNECT. It acknowledges no message by itself, and limits none that it is given."""
    five = settings.protocol == "5"
    client = mqtt.Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if five else not persistent,
        protocol=mqtt.MQTTv5 if five else mqtt.MQTTv311,
        reconnect_on_failure=False,
        manual_ack=True,
    )
    client.max_inflight_messages = 0
    # Read at every attempt, so that a renewed password or certificate needs no restart.
    client.username_pw_set(settings.username, settings.read_password())
    if (context := settings.tls_context()) is not None:
        client.tls_set_context(context)
    if will is not None:
        client.will_set(*will)
    client.connect_timeout = HANDSHAKE_TIMEOUT
    client.on_socket_open = _send_at_once
    options: dict[str, Any] = {}
    if five:
        options = {"clean_start": not persistent, "properties": Properties(PacketTypes.CONNECT)}  # type: ignore[no-untyped-call]
        options["properties"].SessionExpiryInterval = _SESSION_EXPIRY if persistent else 0
    client.connect(*settings.endpoint, keepalive=int(settings.keepalive), **options)
    return client


def raise_if_refused(reason: Any) -> None:
    if reason.is_failure:
        kind = ConnectionError if reason.value in _BAD_CREDENTIALS else RefusedError
        raise kind(f"refused the connection ({reason}). Check the username, password and protocol.")


def visit(settings: BrokerSettings, client_id: str, *, persistent: bool, will: Will | None = None) -> bool:
    """Connect and leave. True if the broker had a session for us; OSError if it does not let us in."""
    answers: list[Any] = []
    client, deadline = dial(settings, client_id, persistent=persistent, will=will), time.monotonic() + HANDSHAKE_TIMEOUT
    client.on_connect = lambda _, __, flags, reason, ___: answers.extend((flags, reason))
    stream = client.socket()
    try:
        while not answers:
            if client.loop(0.5) and not answers:
                raise RefusedError(HUNG_UP)
            if time.monotonic() > deadline:
                raise TimeoutError
        raise_if_refused(answers[1])
        client.disconnect()
        return bool(answers[0].session_present)
    finally:
        if stream is not None:
            stream.close()


def has_one_session_a_user(settings: BrokerSettings) -> bool:
    """Whether the broker ignores client ids, so that a second connection of this user would replace the first.

    Such a broker finds a session for an id that nobody has used. That session is left as it is, but a client that
    is connected to it is thrown off.
    """
    strangers = [f"twinpace-probe-{secrets.token_hex(4)}" for _ in range(2)]
    if any(visit(settings, stranger, persistent=True) for stranger in strangers):
        return True
    for stranger in strangers:
        visit(settings, stranger, persistent=False)
    return False


def unmet_need(settings: BrokerSettings, client_id: str, *, persistent: bool, will: Will) -> str | None:
    """What a broker that has turned this connection down does not offer, if it is something that the will needs."""

    def admits(tried: Will | None) -> bool:
        try:
            visit(settings, client_id, persistent=persistent, will=tried)
        except (OSError, ValueError):
            return False
        return True

    if not admits(will._replace(qos=0, retain=False)):
        return f"refuses a last will on {will.topic}. Check its access list." if admits(None) else None
    if not admits(will._replace(qos=0)):
        return "does not take retained messages, which twinpace needs. In Mosquitto, set retain_available true."
    if not admits(will):
        return "does not take QoS 1, which twinpace needs. In Mosquitto, set max_qos to 1 or 2."
    return None


def explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        remedies = (remedy for codes, remedy in _CERTIFICATE_REMEDIES.items() if error.verify_code in codes)
        remedy = next(remedies, "Check ca_file and the broker's certificate with 'openssl verify -x509_strict'.")
        return f"its certificate is not trusted ({error.verify_message}). {remedy}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}). Check that the port speaks TLS, and cert_file."
    if isinstance(error, TimeoutError):
        return "no answer. Check the host, the port and the firewall."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}. Check the host and the port, and that the broker runs."
    return str(error)


def _send_at_once(client: mqtt.Client, userdata: Any, stream: Any) -> None:
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
