"""What a read dropped, filled or resampled, and what looks wrong."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class ReadReport:
    """``count`` adds up things of one kind under one phrase, and remembers where the first was."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _counts: Counter[tuple[str, bool]] = field(default_factory=Counter)
    _firsts: dict[str, str] = field(default_factory=dict)

    def count(self, what: str, number: int, first: str = "", *, warn: bool = False) -> None:
        if number:
            self._counts[what, warn] += int(number)
            self._firsts.setdefault(what, first)

    def lines(self, *, warn: bool) -> list[str]:
        counted = [
            f"{what}: {number:,}" + (f" (first: {self._firsts[what]})" if self._firsts[what] else "")
            for (what, warns), number in self._counts.items()
            if warns == warn
        ]
        return list(dict.fromkeys([*(self.warnings if warn else self.notes), *counted]))
