"""What a quality flag means: words, OPC DA qualities and OPC UA status codes.

Most flags speak for themselves. 0 is bad in OPC DA and good in OPC UA, and 1 is either, so they are decided by the
flag's name or by the other flags beside them.
"""

import re
from collections.abc import Collection

from twinpace.history.names import folded

_GOOD = re.compile(
    r"|good.*|ok\b.*|true|valid|gut|wahr|yes|normal|g|.*statusgood.*|no ?(error|fault).*|i\.? ?o\.?|reliable|gültig"
)
_BAD = re.compile(
    r"(bad|uncertain|questionable|doubtful|invalid|err|fail|fault|schlecht|ungültig|no ?data|suspect|stale|comm).*"
    r"|(fehler|störung|gestört).*|false|falsch|no|b|u"
    r"|down|disabled|null|offline|missing|unreliable|n\.?i\.?o\.?|not? ?(ok|good|connected)"
)
# These say something about the process, and nothing against the measurement.
_HARMLESS = re.compile(r"(unacked ?|in ?)?alarm|overridden")
_DENIES = re.compile(r"invalid|questionable|bad|error|fault")  # as a flag's name
_YES_OR_NO = dict.fromkeys(("1", "true", "yes"), True) | dict.fromkeys(("0", "false", "no"), False)
_DA_GOOD = range(192, 220)
_DA_BAD = {code + limit for code in (4, 8, 12, 16, 20, 24, 28, 32, 64, 68, 80, 84, 88) for limit in range(4)}
_UA_NOT_GOOD, _UA_INFO, _UA_FIRST_SUBCODE = 0x40000000, 0x400, 0x2D


def code_of(flag: str) -> int | None:
    """A folded flag as an unsigned 32-bit number, if it is one."""
    if re.fullmatch(r"0x[0-9a-f]{1,8}", flag):
        return int(flag, 16)
    match = re.fullmatch(r"(-?[0-9]{1,12})([.,]0*)?", flag)
    return int(match[1]) & 0xFFFFFFFF if match else None


def verdict(flag: str, name: str = "", good: Collection[str] = ()) -> bool | None:
    """Whether ``flag``, found under ``name``, means good; None if it does not say. ``good`` overrules the rest."""
    flag = folded(flag)
    code = code_of(flag)
    if good:
        return not flag or any(flag == one or (code is not None and code == code_of(one)) for one in map(folded, good))
    if _DENIES.search(folded(name)) and flag in _YES_OR_NO:
        return not _YES_OR_NO[flag]
    if code is None:
        return _word_verdict(flag)
    if code >= _UA_NOT_GOOD or (code and "error" in folded(name)):
        return False
    if is_da_good(code) or is_ua_good(code):
        return True
    if re.search("valid|good", folded(name)):
        return code == 1
    if code == 0 and re.search("status.?code", folded(name)):
        return True
    return False if code in _DA_BAD or code > 0xFF else None


def is_da_good(code: int) -> bool:
    """The bytes above the lowest belong to the vendor, or say how a historian came by the value."""
    return code < _UA_NOT_GOOD and code & 0xFF in _DA_GOOD


def is_ua_good(code: int) -> bool:
    """A good status code other than 0: one with a subcode, or with information bits."""
    subcode, info = code >> 16, code & 0xFFFF
    marked = info & 0x3C60 == _UA_INFO
    return code < _UA_NOT_GOOD and (marked or info == 0) and (subcode >= _UA_FIRST_SUBCODE or (marked and not subcode))


def is_ua(code: int) -> bool:
    return code >= _UA_NOT_GOOD or is_ua_good(code)


def _word_verdict(flag: str) -> bool | None:
    if flag.startswith("{") and flag.endswith("}"):  # a set of flags, perhaps an empty one
        verdicts = {_word_verdict(word.strip()) for word in flag[1:-1].replace("{", "").split(",")}
        return False if False in verdicts else None if None in verdicts else True
    if _GOOD.fullmatch(flag) or _HARMLESS.fullmatch(flag):
        return True
    return False if _BAD.fullmatch(flag) else None
