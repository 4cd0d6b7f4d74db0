"""Opening a session with an OPC UA server, and saying why that failed."""

from pathlib import Path
from typing import NamedTuple

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.crypto.uacrypto import CertProperties
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from twinpace.errors import TwinpaceError
from twinpace.gateway.sources.settings import OpcUaSettings

_DER = serialization.Encoding.DER
_SESSION_TIMEOUTS = 6  # times ``timeout``, after which a server frees the session of a gateway that was killed
_REMEDIES = {
    ("BadUser", "BadIdentity"): "Check the username and the password.",
    ("BadCertificate", "BadSecurityChecks"): "Have the server trust cert_file, and check both clocks.",
    ("BadSecurity",): "Check that the server offers Basic256Sha256 with SignAndEncrypt.",
    ("BadTooMany",): "Close other clients, or raise the server's limit.",
}


class Identity(NamedTuple):
    """All in DER."""

    uri: str
    certificate: bytes
    key: bytes
    server: bytes


def identity(settings: OpcUaSettings) -> Identity | None:
    """The certificates of a secure connection, if the settings ask for one."""
    if not (settings.cert_file and settings.key_file and settings.server_cert_file):
        return None
    own, content = _certificate(settings.cert_file), _read(settings.key_file)
    load = serialization.load_pem_private_key if b"-----" in content else serialization.load_der_private_key
    try:
        key = load(content, None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, RSAPrivateKey) or key.public_key() != own.public_key():
        raise TwinpaceError(f"{settings.key_file}: not the RSA key of cert_file. Give that one, without a passphrase.")
    names = [one.value for one in own.extensions if isinstance(one.value, x509.SubjectAlternativeName)]
    if not (uris := [uri for some in names for uri in some.get_values_for_type(x509.UniformResourceIdentifier)]):
        raise TwinpaceError(
            f"{settings.cert_file}: it names no application. Make it with subjectAltName=URI:urn:twinpace:<name>."
        )
    plain = key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Identity(uris[0], own.public_bytes(_DER), plain, _certificate(settings.server_cert_file).public_bytes(_DER))


async def connect(client: Client, settings: OpcUaSettings) -> None:
    """The files are read at every attempt, so that a renewed password or certificate needs no restart."""
    client.name = client.description = "twinpace"
    client.application_uri, client.session_timeout = "urn:twinpace", round(1000 * _SESSION_TIMEOUTS * settings.timeout)
    if settings.username:
        client.set_user(settings.username)
        client.set_password(settings.read_password() or "")
    own, endpoints = identity(settings), await client.connect_and_get_server_endpoints()
    if own is None:
        if not any(endpoint.SecurityMode == ua.MessageSecurityMode.None_ for endpoint in endpoints):
            raise TwinpaceError("it takes only secure connections. Give server_cert_file, cert_file and key_file.")
    else:
        policy, mode = SecurityPolicyBasic256Sha256, ua.MessageSecurityMode.SignAndEncrypt
        offered = [one for one in endpoints if (one.SecurityPolicyUri, one.SecurityMode) == (policy.URI, mode)]
        if not offered:
            raise TwinpaceError("it does not offer Basic256Sha256 with SignAndEncrypt. Switch that on there.")
        # This only explains. The channel is encrypted for the trusted certificate, whatever is offered.
        if not any((one.ServerCertificate or b"").startswith(own.server) for one in offered):
            raise TwinpaceError(
                f"its certificate is not the one in {settings.server_cert_file}. If it was renewed, copy the new one."
            )
        client.application_uri = own.uri
        certificate, key, server = (CertProperties(part, "der") for part in (own.certificate, own.key, own.server))
        await client.set_security(policy, certificate, key, server_certificate=server, mode=mode)
    await client.connect()


def explain(error: Exception) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        name = ua.StatusCode(error.code).name
        remedies = (remedy for starts, remedy in _REMEDIES.items() if name.startswith(starts))
        return f"it says {name}. {next(remedies, 'Look into its log.')}"
    if isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError):
        return "no answer. Check the url and the firewall, and that the server trusts cert_file if there is one."
    if isinstance(error, OSError) and error.errno:
        return f"cannot connect ({error.strerror}). Check the url, and that the server runs."
    return str(error) or type(error).__name__


def _certificate(path: Path) -> x509.Certificate:
    content = _read(path)
    try:
        return (x509.load_pem_x509_certificate if b"-----" in content else x509.load_der_x509_certificate)(content)
    except ValueError:
        raise TwinpaceError(f"{path}: not a certificate. Give one in PEM or DER.") from None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise TwinpaceError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None
