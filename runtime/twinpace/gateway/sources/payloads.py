"""The shapes in which plants send values: bare, plain JSON, Telegraf's JSON and Kepware's JSON.

This module only finds the values. What they are called and what they mean is decided in ``mqtt`` and ``tags``.
"""

import codecs
import re
from collections.abc import Container, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic_core import from_json

from twinpace.errors import TwinpaceError
from twinpace.history.names import squeezed
from twinpace.history.text.flags import verdict

TIME_KEYS = (
    "time",
    "timestamp",
    "ts",
    "datetime",
    "Timestamp",
    "Time",
    "timeStamp",
    "TimeStamp",
    "DateTime",
    "@timestamp",
)
_VALUE_KEYS = ("value", "v", "Value", "val")
_OWN_TIME_KEYS = ("t", "SourceTimestamp", "sourceTimestamp")
_QUALITY_KEYS = ("quality", "q", "Quality", "qualityCode", "Status", "StatusCode", "statusCode", "status_code")
# In any spelling, as in a file. The second kind may be the machine's own, so it counts only if it reads as a flag.
_SURE = "(?:opc)?quality|qualitycode|qualität|validity|dataintegrity|statuscode"
_UNSURE = "status|flag|valid|isvalid|good|isgood|questionable|qual|qc"
_FLAG_KEY = re.compile(f"(?P<of>.*?)(?:(?P<sure>{_SURE})|{_UNSURE})")
_OFF = ("false", "no", "down", "disabled")
_LONGEST_WORD = 200  # bytes of a bare value that is not JSON
_MAX_DEPTH = 8

# Flags that must all mean good, each with the key that it stood under.
Qualities = tuple[tuple[str, object], ...]


class Group(NamedTuple):
    """Values that share a time and a quality.

    A key of "" stands for the topic. ``scopes`` are prefixes under which the keys are known too, such as "reactor.".
    """

    values: dict[str, Any]
    time: object = None
    qualities: Qualities = ()
    scopes: tuple[str, ...] = ()
    doubtful: bool = False  # bare text, which is a value only on a signal's own topic


def parse_payload(payload: bytes, time_keys: Sequence[str], tags: Container[str]) -> list[Group]:
    """Raises TwinpaceError for a payload of no known shape. A key among ``tags`` is never taken for a quality."""
    payload = payload.removeprefix(codecs.BOM_UTF8).strip(b" \t\r\n\0")
    try:
        content = from_json(payload)
    except ValueError:
        if payload[:1] in b"{[" or len(payload) > _LONGEST_WORD:
            raise TwinpaceError('neither a value nor JSON. In Telegraf, set data_format = "json".') from None
        return [Group({"": payload.decode(errors="replace")}, doubtful=True)]
    if not isinstance(content, dict | list):
        return [Group({"": content})]
    return [group for item in _objects(content) for group in _groups(item, time_keys, tags)]


def _objects(content: Any) -> list[dict[str, Any]]:
    if isinstance(content, dict):
        content = content["metrics"] if isinstance(content.get("metrics"), list) else [content]
    if not all(isinstance(item, dict) for item in content):
        raise TwinpaceError("a list whose items are not all objects. Name each value.")
    return list(content)


def _groups(item: dict[str, Any], time_keys: Sequence[str], tags: Container[str]) -> Iterator[Group]:
    time = _first(item, time_keys)
    if isinstance(fields := item.get("fields"), dict):
        labels = item["tags"] if isinstance(item.get("tags"), dict) else {}
        scopes = tuple(f"{scope}." for scope in (*labels.values(), item.get("name")) if isinstance(scope, str))
        flags = _flags(labels | fields, tags)
        yield from _flagged(Group(fields, time, flags.pop("", ()), scopes), flags)
    elif isinstance(item.get("values"), list):
        for entry in _objects(item["values"]):
            if not isinstance(entry.get("id"), str) or "v" not in entry:
                raise TwinpaceError("an entry of 'values' lacks its 'id' or its 'v'. Use Kepware's standard template.")
            yield _single(entry["id"], entry, time, time_keys)
    elif _holds_one_value(item, tags):
        name = _first(item, ("id", "tag", "name"))
        yield _single("", item, None, time_keys, (name,) if isinstance(name, str) else ())
    else:
        yield from _plain(item, time, time_keys, tags)


def _plain(item: dict[str, Any], time: object, time_keys: Sequence[str], tags: Container[str]) -> Iterator[Group]:
    """Nested objects give dotted keys. The key alone is enough too, so ``{"data": {"flow": 1}}`` needs no mapping."""
    level: list[tuple[str, dict[str, Any], object, Qualities]] = [("", item, time, ())]
    for _ in range(_MAX_DEPTH):
        deeper = []
        for path, members, outer_time, outer_qualities in level:
            own_time = _first(members, time_keys) or outer_time
            flags = _flags(members, tags)
            qualities = outer_qualities + flags.pop("", ())
            scopes = (path,) if path else ()
            nested = {key: value for key, value in members.items() if isinstance(value, dict)}
            values = {key: value for key, value in members.items() if key not in nested and key not in time_keys}
            yield from _flagged(Group(values, own_time, qualities, scopes), flags)
            for key, value in nested.items():
                if _holds_one_value(value, tags):
                    single = _single(key, value, own_time, time_keys, scopes)
                    yield single._replace(qualities=qualities + single.qualities)
                else:
                    deeper.append((f"{path}{key}.", value, own_time, qualities))
        if not (level := deeper):
            return


def _holds_one_value(item: dict[str, Any], tags: Container[str]) -> bool:
    return any(key in item and key not in tags and not isinstance(item[key], dict) for key in _VALUE_KEYS) and not any(
        key in tags for key in item if key not in _QUALITY_KEYS + _OWN_TIME_KEYS
    )


def _single(
    key: str, entry: dict[str, Any], time: object, time_keys: Sequence[str], scopes: tuple[str, ...] = ()
) -> Group:
    # Kepware stamps a tag that it has never read with 0.
    own_time = _first(entry, (*_OWN_TIME_KEYS, *time_keys)) or time
    qualities = tuple((name, entry[name]) for name in _QUALITY_KEYS if name in entry) + _flags(entry, ()).get("", ())
    return Group({key: _first(entry, _VALUE_KEYS)}, own_time, qualities, scopes)


def _first(item: dict[str, Any], keys: Sequence[str]) -> Any:
    for key in keys:
        if key in item:
            return item[key]
    return None


def _flags(item: dict[str, Any], tags: Container[str]) -> dict[str, Qualities]:
    """By the squeezed key of the value that they speak for, as ``flow_quality`` does; by "" for all values."""
    found: dict[str, Qualities] = {}
    for key, flag in item.items():
        if key in tags or len(key) > _LONGEST_WORD or not (match := _flag_key(key)):
            continue
        if match["sure"] or _reads_as_flag(flag, match[0][match.end("of") :], own=bool(match["of"])):
            found[match["of"]] = (*found.get(match["of"], ()), (match[0][match.end("of") :], flag))
    return found


@lru_cache(4096)
def _flag_key(key: str) -> re.Match[str] | None:
    return _FLAG_KEY.fullmatch(squeezed(key))


def _reads_as_flag(flag: object, name: str, *, own: bool) -> bool:
    """A status of 4 is more likely a mode than OPC DA's code, and a pump's status of false that it stands still."""
    if name in ("status", "flag") and (not isinstance(flag, str) or flag.isdigit() or (own and flag.lower() in _OFF)):
        return False
    return isinstance(flag, str | int) and verdict(str(flag)[:_LONGEST_WORD], name) is not None


def _flagged(group: Group, flags: dict[str, Qualities]) -> Iterator[Group]:
    """``group``, with each value that has flags of its own set apart."""
    apart = {key: own for key in group.values if flags and (own := flags.get(squeezed(key[:_LONGEST_WORD])))}
    yield group._replace(values={k: v for k, v in group.values.items() if k not in apart}) if apart else group
    for key, own in apart.items():
        yield group._replace(values={key: group.values[key]}, qualities=group.qualities + own)
