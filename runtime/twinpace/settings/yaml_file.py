"""Read a YAML file into a pydantic model, with errors that name the line.

Every scalar is read as text and converted by the model, so a tag called ``no`` or ``1.10`` stays what it is.
"""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from twinpace.errors import TwinpaceError, did_you_mean

MAX_BYTES = 1 << 20
_MAX_NODES = 200_000  # aliases can multiply a small file

# In a line's indentation, after its dash, or on either side of its key's colon.
_ODD_SPACE = re.compile(
    r"^ *+(?:- *+)?(?:[\w.]++ *+(?:: *+)?(?:\{\w++:)?)?([\xa0\u2000-\u200b\u202f\u3000])(?<!\w.(?=\w))", re.MULTILINE
)

Place = tuple[str | int, ...]


class Settings(BaseModel):
    """Base of every settings section: immutable, and an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                hint = did_you_mean(str(key), known) or f" The keys here are {', '.join(known)}."
                raise PydanticCustomError("unknown_key", "unknown key.{hint}", {"key": str(key), "hint": hint})
        return given


Model = TypeVar("Model", bound=Settings)


def listed(given: object) -> object:
    """Lets one value stand for a list of one."""
    return [given] if isinstance(given, str) else given


def read_settings(path: Path, model: type[Model]) -> Model:
    text = _text(path)
    try:
        return _settings(path, text, model)
    except TwinpaceError:
        # YAML takes such a space for part of a name, and then stumbles somewhere else.
        if odd := _ODD_SPACE.search(text):
            line = text.count("\n", 0, odd.end()) + 1
            raise TwinpaceError(
                f"{path}, line {line}: a no-break or other special space (U+{ord(odd[1]):04X}), as text from web pages "
                "and documents has. Type a plain space in its place."
            ) from None
        raise


def _settings(path: Path, text: str, model: type[Model]) -> Model:
    lines: dict[Place, int] = {}
    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
        if not isinstance(root, yaml.MappingNode):
            raise TwinpaceError(f"{path}: expected lines of the form 'key: value'. Is this the right file?")
        content = _plain(path, root, (), lines)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise TwinpaceError(
            f"{path}{line}: not valid YAML ({error.problem}). "
            "Indent with spaces, not tabs, and put names that contain : # , [ ] { } * & % @ in quotes."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise TwinpaceError(f"{path}: not a YAML settings file. Save it as plain UTF-8 text.") from None
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise TwinpaceError("\n".join(_describe(path, fault, lines) for fault in error.errors()[:10])) from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise TwinpaceError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise TwinpaceError(f"{path}: larger than the 1 MiB allowed for settings. Is this the right file?")
    try:
        return raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise TwinpaceError(f"{path}, line {line}: not UTF-8 text. Save the file with the encoding UTF-8.") from None


def _plain(path: Path, node: yaml.Node, place: Place, lines: dict[Place, int]) -> object:
    lines.setdefault(place, node.start_mark.line + 1)
    if len(lines) > _MAX_NODES:
        raise TwinpaceError(f"{path}: its aliases expand to more than {_MAX_NODES} values. Write them out.")
    if isinstance(node, yaml.SequenceNode):
        return [_plain(path, item, (*place, index), lines) for index, item in enumerate(node.value)]
    if not isinstance(node, yaml.MappingNode):
        return node.value
    content = {}
    for key, value in node.value:
        where = f"{path}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise TwinpaceError(f"{where}: a key must be a plain name. Put it in quotes.")
        if (*place, key.value) in lines:
            raise TwinpaceError(f"{where}: '{key.value}' is given twice. Keep one.")
        lines[(*place, key.value)] = key.start_mark.line + 1
        if value.tag != "tag:yaml.org,2002:null":
            content[key.value] = _plain(path, value, (*place, key.value), lines)
    return content


def _describe(path: Path, fault: Any, lines: dict[Place, int]) -> str:
    place: Place = fault["loc"]
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "unknown_key":
        place = (*place, fault["ctx"]["key"])
    elif fault["type"] == "missing":
        message = "this key is required. Add it."
    elif fault["type"] in ("list_type", "tuple_type"):
        message = "expected a list. Write it in brackets, as in [a, b]."
    elif fault["type"] in ("model_type", "dict_type"):
        message = "expected a section of 'key: value' lines."
    known = next((place[:length] for length in range(len(place), 0, -1) if place[:length] in lines), None)
    line = f", line {lines[known]}" if known else ""
    return f"{path}{line}: {_dotted(place)}{message}"


def _dotted(place: Sequence[str | int]) -> str:
    return ".".join(str(part) for part in place if isinstance(part, str)) + ": " if place else ""
