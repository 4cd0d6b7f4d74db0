"""Sparkplug B's protobuf payloads, as far as a reader of single values needs them (specification 3.0, chapter 6)."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from twinpace.errors import TwinpaceError

MAX_INFLATED_BYTES = 8_000_000
REBIRTH = "Node Control/Rebirth"
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type
_BOOLEAN = 11
_MAX_DEPTH = 8

# Each field's name, number and type; a star repeats it. Text is read as bytes, so that bad UTF-8 spoils only itself.
_SCHEMA = {
    "Payload": "timestamp 1 uint64, metrics 2 *Metric, seq 3 uint64, uuid 4 bytes, body 5 bytes",
    "Metric": "name 1 bytes, alias 2 uint64, timestamp 3 uint64, datatype 4 uint32, is_historical 5 bool, "
    "is_null 7 bool, properties 9 Properties, int_value 10 uint32, long_value 11 uint64, float_value 12 float, "
    "double_value 13 double, boolean_value 14 bool, string_value 15 bytes, template_value 18 Template",
    "Template": "metrics 2 *Metric, is_definition 5 bool",
    "Properties": "keys 1 *bytes, values 2 *Property",
    "Property": "int_value 3 uint32, long_value 4 uint64, boolean_value 7 bool, string_value 8 bytes",
}


def _payload_class() -> Any:
    file, types = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto"), descriptor_pb2.FieldDescriptorProto
    for message, fields in _SCHEMA.items():
        described = file.message_type.add(name=message)
        for name, number, written in map(str.split, fields.split(",")):
            kind, label = written.lstrip("*"), types.LABEL_REPEATED if written[0] == "*" else types.LABEL_OPTIONAL
            own = {"type_name": f".{kind}"} if kind in _SCHEMA else {"type": getattr(types, f"TYPE_{kind.upper()}")}
            described.field.add(name=name, number=int(number), label=label, **own)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


class Metric(NamedTuple):
    """What the payload leaves out is None. ``member`` is the path within a template instance, such as "/Speed"."""

    name: str | None
    alias: int | None
    member: str
    stamp: float | None
    datatype: int | None
    raw: object  # an integer is as it travels, without its sign
    quality: object
    historical: bool


class Payload(NamedTuple):
    stamp: float | None
    seq: int | None
    metrics: list[Metric]


def decode(content: bytes) -> Payload:
    payload = _parsed(content)
    if payload.uuid == _COMPRESSED:
        outer, payload = payload, _parsed(_inflated(payload.body))
        if outer.HasField("seq") and not payload.HasField("seq"):
            payload.seq = outer.seq
    seq = payload.seq if payload.HasField("seq") else None
    return Payload(_stamp(payload), seq, list(_flattened(payload.metrics, None, 0)))


def value_of(raw: object, datatype: int | None) -> object:
    """Signed integers travel in unsigned fields, with or without their sign extended."""
    if type(raw) is not int:
        return raw
    if datatype is None:
        return "an integer of unknown sign"
    if bits := _SIGNED_BITS.get(datatype):
        return (raw + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
    return raw


def rebirth_request(wall: float) -> bytes:
    stamp, payload = round(1000 * wall), _Payload()
    payload.timestamp = stamp
    payload.metrics.add(name=REBIRTH.encode(), timestamp=stamp, datatype=_BOOLEAN, boolean_value=True)
    return bytes(payload.SerializeToString())


def _parsed(content: bytes) -> Any:
    try:
        return _Payload.FromString(content)
    except DecodeError:
        raise TwinpaceError("not a Sparkplug B payload. For JSON, give 'topics:' instead of 'sparkplug:'.") from None


def _inflated(body: bytes) -> bytes:
    """The body's own header tells GZIP from DEFLATE."""
    for header in (32 + zlib.MAX_WBITS, -zlib.MAX_WBITS):
        inflater = zlib.decompressobj(header)
        try:
            content = inflater.decompress(body, MAX_INFLATED_BYTES)
        except zlib.error:
            continue
        if inflater.eof:
            return content
        if len(content) == MAX_INFLATED_BYTES:
            raise TwinpaceError(f"it inflates to over {MAX_INFLATED_BYTES:,} bytes. Publish fewer tags from one node.")
    raise TwinpaceError("its compressed body is damaged. Use GZIP or DEFLATE.")


def _flattened(metrics: Iterable[Any], parent: Metric | None, depth: int) -> Iterator[Metric]:
    for metric in metrics:
        fields = {field.name: value for field, value in metric.ListFields()}
        name = _text(fields.get("name"))
        raw = None if metric.is_null else _value(fields)
        quality = _quality(metric.properties) if "properties" in fields else None
        own = Metric(
            name, fields.get("alias"), "", _stamp(metric), metric.datatype or None, raw, quality, metric.is_historical
        )
        if parent is not None:
            own = own._replace(
                name=parent.name,
                alias=parent.alias,
                member=f"{parent.member}/{name}",
                stamp=own.stamp or parent.stamp,
                quality=parent.quality if quality is None else quality,
                historical=own.historical or parent.historical,
            )
        if "template_value" not in fields:
            yield own
        elif not metric.template_value.is_definition and depth < _MAX_DEPTH:
            yield from _flattened(metric.template_value.metrics, own, depth + 1)


def _value(fields: dict[str, Any]) -> object:
    value = next((value for name, value in fields.items() if name.endswith("_value")), None)
    return _text(value) if isinstance(value, bytes) else value


def _quality(properties: Any) -> object:
    for key, own in zip(properties.keys, properties.values, strict=False):
        if key.lower() == b"quality":
            return _value({field.name: value for field, value in own.ListFields()})
    return None


def _stamp(part: Any) -> float | None:
    return part.timestamp / 1000 if 0 < part.timestamp < 10**14 else None


def _text(content: bytes | None) -> str | None:
    return content.decode(errors="replace") if content else None
