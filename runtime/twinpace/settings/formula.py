"""Arithmetic on signals, such as ``flow * (supply - return)``. It is parsed, and never run as Python.

sum     = product {("+" | "-") product}
product = power {("*" | "/") power}
power   = ("+" | "-") power | atom ["^" power]
atom    = number | name | 'quoted name' | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from twinpace.signals.arrays import Floats

MAX_LENGTH, _MAX_DEPTH = 2000, 32
_TOKEN = re.compile(
    r"""\s*(?:((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|([^\W\d][\w.]*)|'([^']+)'|"([^"]+)"|(\*\*|\S))"""
)
_SYMBOLS = {"×": "*", "·": "*", "÷": "/", "−": "-", "–": "-", "**": "^"}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_FUNCTIONS = {"abs": np.absolute, "sqrt": np.sqrt, "min": np.minimum, "max": np.maximum}

_Step = float | str | np.ufunc  # a number or a signal to push, or a function of what was pushed last


@dataclass(frozen=True)
class Formula:
    steps: tuple[_Step, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def evaluate(self, signals: Mapping[str, Floats]) -> Floats:
        """NaN wherever a signal is missing, or a step has no finite result."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, np.ufunc):
                    operands = stack[-step.nin :]
                    result = step(*operands)
                    stack[-step.nin :] = [np.where(np.isfinite(result + 0 * sum(operands)), result, np.nan)]
                else:
                    stack.append(signals[step] if isinstance(step, str) else step)
        return np.asarray(stack[0], np.float64)


@lru_cache(1024)
def parse_formula(text: str) -> Formula:
    """Raises ValueError, with the place of the fault."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"longer than the {MAX_LENGTH:,} characters allowed. Split it into several signals")
    formula = _Parser(text).parse()
    if not formula.names:
        raise ValueError("it uses no signal. Name at least one")
    return formula


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens, self._at, self._depth = list(_TOKEN.finditer(text)), 0, 0
        self._steps: list[_Step] = []

    def parse(self) -> Formula:
        self._sum()
        if self._at < len(self._tokens):
            raise self._fault("an operator")
        return Formula(tuple(self._steps))

    def _sum(self) -> None:
        self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._power))

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], None]) -> None:
        operand()
        while symbol := self._take(*operators):
            operand()
            self._steps.append(_OPERATORS[symbol])

    def _power(self) -> None:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise ValueError(f"nested more than {_MAX_DEPTH} deep. Split it into several signals")
        if sign := self._take("+", "-"):
            self._power()
            self._steps.append(np.negative if sign == "-" else np.positive)
        else:
            self._atom()
            if self._take("^"):
                self._power()
                self._steps.append(np.power)
        self._depth -= 1

    def _atom(self) -> None:
        if self._take("("):
            self._sum()
            return self._expect(")")
        if self._at == len(self._tokens) or self._tokens[self._at][5]:
            raise self._fault("a number or a signal")
        number, name, *quoted, _ = self._tokens[self._at].groups()
        self._at += 1
        if not (name and self._take("(")):
            return self._steps.append(float(number) if number else name or quoted[0] or quoted[1])
        if name not in _FUNCTIONS:
            raise ValueError(f"'{name}' is not a function; they are {', '.join(_FUNCTIONS)}")
        self._sum()
        for _ in range(1, _FUNCTIONS[name].nin):
            self._expect(",")
            self._sum()
        self._steps.append(_FUNCTIONS[name])
        return self._expect(")")

    def _take(self, *symbols: str) -> str | None:
        symbol = self._tokens[self._at][5] if self._at < len(self._tokens) else None
        if (symbol := _SYMBOLS.get(symbol or "", symbol)) not in symbols:
            return None
        self._at += 1
        return symbol

    def _expect(self, symbol: str) -> None:
        if not self._take(symbol):
            raise self._fault(f"'{symbol}'")

    def _fault(self, expected: str) -> ValueError:
        if self._at == len(self._tokens):
            return ValueError(f"{expected} is missing at its end")
        token = self._tokens[self._at]
        return ValueError(
            f"expected {expected}, not '{token[0].strip()}', at character {token.start(token.lastindex or 0) + 1}. "
            "Put names with spaces or signs in quotes, and write numbers with a decimal point"
        )
