"""Signed models: a bundle packed into bytes, an Ed25519 signature over its offer, and the gateway's checks."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import NonNegativeInt, TypeAdapter, ValidationError

from twinpace.bundle import MAX_BUNDLE_BYTES, Bundle
from twinpace.errors import TwinpaceError
from twinpace.link.messages import MAX_MESSAGE_BYTES, Offer, Report, decode, new_id

_MAGIC = b"twinpace signed model\n"
_INDEX = TypeAdapter(dict[str, NonNegativeInt])
_MAX_KEY_BYTES = 1 << 14

Reason = Literal[
    "no_trusted_key", "unsigned", "unknown_key", "altered", "wrong_plant", "replay", "too_large", "unusable"
]


class RefusalError(TwinpaceError):
    """A gateway will not take the model ``version``."""

    def __init__(self, reason: Reason, version: int, why: str) -> None:
        super().__init__(f"model version {version} refused ({reason}): {why}")
        self.reason = reason
        self.version = version

    def report(self) -> Report:
        return Report(id=new_id(), version=self.version, outcome="refused", reason=self.reason, message=str(self))


class Package(NamedTuple):
    """An offer and the packed bundle that it describes."""

    offer: Offer
    content: bytes

    def to_bytes(self) -> bytes:
        """The file for a USB stick."""
        return _MAGIC + self.offer.encode() + b"\n" + self.content


def read_package(path: Path) -> Package:
    """Read the file that ``Package.to_bytes`` gave. Nothing is verified yet: pass it to ``Trust.open``."""
    with path.open("rb") as stream:
        if stream.read(len(_MAGIC)) != _MAGIC:
            raise TwinpaceError(f"{path}: not a signed model. Make one with 'twinpace-train publish --file'.")
        try:
            offer = decode({Offer.kind: Offer}, Offer.kind, stream.readline(MAX_MESSAGE_BYTES))
        except TwinpaceError as error:
            raise TwinpaceError(f"{path}: {error} If the file is damaged, copy it again.") from None
        return Package(offer, stream.read(MAX_BUNDLE_BYTES + 1))


def pack(files: Mapping[str, bytes]) -> bytes:
    """A JSON line of names and sizes, then the files end to end. No compression, so nothing can expand."""
    names = sorted(files)
    index = json.dumps({name: len(files[name]) for name in names})
    return b"".join([index.encode(), b"\n", *(files[name] for name in names)])


def unpack(content: bytes) -> dict[str, bytes]:
    """The inverse of ``pack``. The names are not checked here: ``Bundle.from_files`` does that."""
    index, _, body = content.partition(b"\n")
    try:
        sizes = _INDEX.validate_json(index)
    except ValidationError:
        raise TwinpaceError("the packed model does not start with its list of files.") from None
    if sum(sizes.values()) != len(body):
        raise TwinpaceError("the packed model is not as long as its list of files says.")
    files, start = {}, 0
    for name, size in sizes.items():
        files[name] = body[start : start + size]
        start += size
    return files


def sign(bundle: Bundle, key: Ed25519PrivateKey, *, gateway: str | None, probation: bool = True) -> Package:
    """Pack and sign ``bundle`` for one gateway or, with None, for any gateway that runs a plant of its name."""
    content = pack(bundle.files)
    offer = Offer(
        gateway=gateway,
        plant=bundle.plant.name,
        version=bundle.version,
        digest=bundle.digest,
        size=len(content),
        sha256=hashlib.sha256(content).hexdigest(),
        probation=probation,
        key=key_id(key.public_key()),
    )
    return Package(offer.model_copy(update={"signature": key.sign(_claim(offer)).hex()}), content)


def _claim(offer: Offer) -> bytes:
    fields = [offer.v, offer.gateway, offer.plant, offer.version, offer.digest, offer.size, offer.sha256]
    return _MAGIC + json.dumps([*fields, offer.probation, offer.key], separators=(",", ":")).encode()


@dataclass(frozen=True)
class Trust:
    """Which models one plant on one gateway accepts."""

    keys: Sequence[Ed25519PublicKey]
    gateway: str | None
    plant: str
    max_bytes: int = MAX_BUNDLE_BYTES

    def check(self, offer: Offer, *, newest: int) -> None:
        """Raise RefusalError unless ``offer`` is worth fetching. ``newest`` is the highest version ever installed."""
        version = offer.version
        self._check_signature(offer)
        if offer.plant != self.plant:
            raise RefusalError("wrong_plant", version, f"it is for the plant '{offer.plant}', not '{self.plant}'.")
        if offer.gateway not in (None, self.gateway):
            raise RefusalError("wrong_plant", version, f"it is for the plant on the gateway '{offer.gateway}'.")
        if version <= newest:
            why = (
                f"version {newest} has been installed here. 'twinpace-train publish' gives a model a new number only "
                "if you name the gateway. Without a link to the server, give 'twinpace install' the model's folder."
            )
            raise RefusalError("replay", version, why)
        if offer.size > (limit := min(self.max_bytes, MAX_BUNDLE_BYTES)):
            raise RefusalError("too_large", version, f"it has {offer.size:,} bytes and the limit is {limit:,}.")

    def open(self, package: Package, *, newest: int) -> Bundle:
        """The bundle in ``package``, or RefusalError. No byte of it is parsed before signature and hash are right."""
        offer, content = package
        self.check(offer, newest=newest)
        if hashlib.sha256(content).hexdigest() != offer.sha256:
            raise RefusalError("altered", offer.version, "its content is not what was signed. Copy or send it again.")
        try:
            bundle = Bundle.from_files(unpack(content), origin="the signed model")
        except TwinpaceError as error:
            raise RefusalError("unusable", offer.version, str(error)) from None
        if (bundle.plant.name, bundle.version, bundle.digest) != (offer.plant, offer.version, offer.digest):
            raise RefusalError("altered", offer.version, "the bundle inside is not the one that the offer names.")
        return bundle

    def _check_signature(self, offer: Offer) -> None:
        if not self.keys:
            why = "this gateway has no trusted key. Name the server's public key in its configuration."
            raise RefusalError("no_trusted_key", offer.version, why)
        if offer.signature is None or offer.key is None:
            raise RefusalError("unsigned", offer.version, "it has no signature. Use 'twinpace-train publish'.")
        key = next((key for key in self.keys if key_id(key) == offer.key), None)
        if key is None:
            trusted = ", ".join(map(key_id, self.keys))
            why = f"it is signed with the key {offer.key}, and this gateway trusts {trusted}."
            raise RefusalError("unknown_key", offer.version, why)
        try:
            key.verify(bytes.fromhex(offer.signature), _claim(offer))
        except InvalidSignature:
            raise RefusalError("altered", offer.version, "the signature does not match the offer.") from None


def key_id(key: Ed25519PublicKey) -> str:
    return hashlib.sha256(key.public_bytes_raw()).hexdigest()[:16]


def new_key_pair() -> tuple[bytes, bytes]:
    """A private key and its public key, both as PEM."""
    key, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    return (
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
        key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo),
    )


def read_public_key(path: Path) -> Ed25519PublicKey:
    pem = _read_pem(path)
    if b"PRIVATE KEY" in pem:
        raise TwinpaceError(f"{path}: this is the private key, which must stay on the server. Use the .pub file.")
    try:
        if isinstance(key := serialization.load_pem_public_key(pem), Ed25519PublicKey):
            return key
    except (ValueError, UnsupportedAlgorithm):
        pass
    raise TwinpaceError(f"{path}: not an Ed25519 public key. Use the .pub file that 'twinpace-train keygen' wrote.")


def read_private_key(path: Path) -> Ed25519PrivateKey:
    pem = _read_pem(path)
    try:
        if isinstance(key := serialization.load_pem_private_key(pem, password=None), Ed25519PrivateKey):
            return key
    except (ValueError, TypeError, UnsupportedAlgorithm):
        pass
    raise TwinpaceError(f"{path}: not an unencrypted Ed25519 private key. Make one with 'twinpace-train keygen'.")


def _read_pem(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(_MAX_KEY_BYTES)
    except OSError as error:
        raise TwinpaceError(
            f"{path}: the key cannot be read ({error.strerror}). Check the path; 'twinpace-train keygen' makes keys."
        ) from None
