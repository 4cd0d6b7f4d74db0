import ipaddress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from examples.broker import MOSQUITTO, Broker
from examples.processes import until
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.connection import Connection


def certify(folder, name):
    """A self-signed certificate for the loopback address."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    builder = builder.add_extension(
        x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
    )
    pem = serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return {"cert_file": folder / f"{name}.pem", "key_file": folder / f"{name}.key"}


@pytest.mark.skipif(MOSQUITTO is None, reason="needs Mosquitto")
def test_both_sides_prove_who_they_are(tmp_path):
    server, client, heard = certify(tmp_path, "broker"), certify(tmp_path, "north"), []
    extra = f"cafile {client['cert_file']}\ncertfile {server['cert_file']}\nkeyfile {server['key_file']}\n"
    with Broker(tmp_path, extra=extra + "require_certificate true\nuse_identity_as_username true") as broker:
        address = {"host": "127.0.0.1", "port": broker.port}
        trusting = BrokerSettings(**address, **client, ca_file=server["cert_file"])
        with Connection(trusting, "a", subscriptions=["twin/north/x"], on_message=heard.append) as link:
            until(lambda: link.publish("twin/north/x", bytes(100_000)))
            assert len(until(lambda: heard)[0].payload) == 100_000
        for settings, words in (
            (client | {"ca_file": client["cert_file"]}, "not trusted"),
            ({"ca_file": server["cert_file"]}, "cert"),
        ):
            with Connection(BrokerSettings(**address, **settings), "b") as link:
                assert words in until(lambda link=link: link.error)
                assert not link.connected
