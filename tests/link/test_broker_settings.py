import pytest

from twinpace.errors import TwinpaceError
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.connection import Connection
from twinpace.settings.yaml_file import Settings, read_settings


class File(Settings):
    broker: BrokerSettings


def read(tmp_path, text):
    (tmp_path / "settings.yaml").write_text(f"broker: {text}")
    return read_settings(tmp_path / "settings.yaml", File).broker.anchored(tmp_path)


@pytest.mark.parametrize(
    ("text", "address", "encrypted"),
    [
        ("localhost", "localhost:1883", False),
        ("127.0.0.1:1884", "127.0.0.1:1884", False),
        ("localhost:8883", "localhost:8883", True),
        ("mqtt://localhost:8883", "localhost:8883", False),
        ("mqtts://localhost", "localhost:8883", True),
        ("'[::1]:1884'", "[::1]:1884", False),
        ("{tls: true, protocol: 5}", "localhost:8883", True),
        ("{ca_file: ca.pem, port: 443}", "localhost:443", True),
    ],
)
def test_addresses(tmp_path, text, address, encrypted):
    settings = read(tmp_path, text)
    assert (settings.address, settings.encrypted) == (address, encrypted)


@pytest.mark.parametrize(
    "text",
    [
        "mqtt://me:s3cret@localhost",
        "s3cret@localhost",
        "{host: 'me:s3cret@localhost'}",
        "{username: me, password: s3cret}",
        "{username: me, password_env: s3cret}",
    ],
)
def test_a_misplaced_password_is_refused_without_being_repeated(tmp_path, text):
    with pytest.raises(TwinpaceError) as refusal:
        read(tmp_path, text).read_password()
    assert "s3cret" not in str(refusal.value)


def test_a_password_file_is_found_beside_the_settings_and_may_come_from_windows(tmp_path):
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbfs3 cret\r\n")
    assert read(tmp_path, "{username: me, password_file: password}").read_password() == "s3 cret"


@pytest.mark.parametrize("key", ["password_file", "ca_file", "cert_file"])
def test_a_missing_file_is_an_error_before_any_connection(tmp_path, key):
    with pytest.raises(TwinpaceError, match=f"absent.*{key}"):
        Connection(read(tmp_path, f"{{username: me, {key}: absent}}"), "me")
