"""Quality flags, which every system writes in its own way."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.cells import Cells
from twinpace.history.names import folded
from twinpace.signals.arrays import Flags

_GOOD = re.compile(r"|good.*|ok|true|valid|gut|wahr|yes|normal|g|.*statusgood.*")
_BAD = re.compile(
    r"(bad|uncertain|questionable|invalid|err|fail|fault|schlecht|no data|suspect|stale|comm).*|false|falsch|no|b|u"
)
_OPC_GOOD = range(192, 220)
_OPC_UA_BAD = 0x40000000


class QualityColumn:
    """OPC's codes and plain words speak for themselves. Of 0 and 1 either may mean good, so they need more."""

    def __init__(self, path: Path, name: str, column: int, configured: Sequence[str]) -> None:
        self._path, self._name, self._column = path, name, column
        self._configured = set(map(folded, configured))
        self._codes: set[int] = set()

    def good(self, cells: Cells) -> Flags:
        texts, which = cells.texts(self._column)
        plain = [folded(text) for text in texts]
        self._codes |= {code for code in map(_code, plain) if code is not None}
        verdicts = [self._is_good(text) for text in plain]
        if None in verdicts:
            row = int(np.argmax(which == verdicts.index(None)))
            raise TwinpaceError(
                f"{self._path}, line {cells.line(row):,}: is '{texts[which[row]][:40]}' in the column '{self._name}' "
                "good "
                "or bad? List the flags that mean good under history.good_quality."
            )
        return np.array(verdicts, bool)[which]

    def _is_good(self, text: str) -> bool | None:
        if self._configured:
            return text in self._configured or not text
        if (code := _code(text)) is None:
            return True if _GOOD.fullmatch(text) else False if _BAD.fullmatch(text) else None
        if any(seen in _OPC_GOOD for seen in self._codes):
            return code in _OPC_GOOD
        if re.search("valid|good", folded(self._name)):
            return code == 1
        if max(self._codes) >= _OPC_UA_BAD or min(self._codes) < 0:
            return code == 0
        return True if len(self._codes) == 1 else None


def _code(text: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    match = re.fullmatch(r"(-?[0-9]{1,12})([.,]0*)?", text)
    return int(match[1]) if match else None
