"""What a cell that is not a plain number means."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from twinpace.history.names import folded
from twinpace.history.text.flags import verdict

_MISSING = re.compile(
    r"#.*|[-–—?*.]+|[+-]?(nan|inf|infinity|∞)(\(.*\))?|-?1[.,]#(ind|inf|qnan)\d*|n[./]? ?a\.?|<na>|nat"
    r"|null|none|nil|\\n"
    r"|bad.*|no ?(data|value|result|sample|good data.*)|missing|unavailable|unknown|undefined|invalid|err(or)?\b.*"
    r"|i/o timeout|timeout|shutdown|pt created|comm fail.*|calc failed|scan off|configure|intf shut|arc off-line"
    r"|(over|under) ?range|out of serv.*|not connect.*|offline|\[-\d+].*"
)
_SWITCHES = dict.fromkeys(("true", "on", "yes", "wahr", "ein"), 1.0) | dict.fromkeys(
    ("false", "off", "no", "falsch", "aus"), 0.0
)
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_DRESSED = re.compile(
    r"""(?:="|')?([+-]?) ?([\d.,' ]*\d[.,]?(?:e[+-]?\d+)?)(-?)"? ?((?:[^\W\d_]|[%°])[\w%°/ ]{0,11})?"""
)
_FLAGGED = re.compile(r"([+-]?\d[^{]{0,40}?) (\{[^{]*}|good|bad|uncertain|invalid|fault)")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|avg|median|min|max|count|std|mittel|gesamt|anzahl|end)\D*")


class Meaning(NamedTuple):
    value: float = math.nan
    number: str | None = None  # the cell as a plain number, if it is one in some dress
    unit: str = ""
    known: bool = True


def meaning(text: str, states: Mapping[str, float] | None = None) -> Meaning:
    """One of the folded ``states``, a switch's position, a word for missing, a dressed number, or nothing known."""
    if states and folded(text) in states:
        return Meaning(states[folded(text)])
    plain = folded(text).translate(_SPELLINGS)
    plain = re.sub(r"^\(([\d.,' ]+)\)$", r"-\1", plain)  # an accountant's minus
    if plain in _SWITCHES:
        return Meaning(_SWITCHES[plain])
    if not plain or _MISSING.fullmatch(plain):
        return Meaning()
    if (flagged := _FLAGGED.fullmatch(plain)) and (good := verdict(flagged[2])) is not None:
        return meaning(flagged[1]) if good else Meaning()
    if match := _DRESSED.fullmatch(plain):
        return Meaning(number=(match[3] or match[1]) + match[2], unit=match[4] or "")
    return Meaning(known=False)


def is_summary(text: str) -> bool:
    """A label such as Total or Average, which begins a footer."""
    return _SUMMARY.fullmatch(folded(text)) is not None
