"""Kernels that cut a block of text into cells and read numbers from them."""

import math

import numpy as np
from numpy.typing import NDArray

from twinpace.signals.arrays import Floats, Integers
from twinpace.system.compiled import exact_kernel, lean_kernel

Bytes = NDArray[np.uint8]
Spans = NDArray[np.int32]

SPACES = 32  # as a delimiter it stands for any run of spaces and tabs
# What a cell is. The two low bits say with which decimal mark it is a number; DEPENDS that it is another with each.
POINT, COMMA, DEPENDS, EMPTY, TEXT = 1, 2, 4, 8, 0
LINE, FIELDS, FILLED, BEGIN, LENGTH = range(5)
_TAB, _FEED, _QUOTE, _HASH, _APOSTROPHE, _PLUS, _COMMA, _MINUS, _DOT, _ZERO = b"\t\n\"#'+,-.0"
LONGEST_QUOTE = 4096
_POWERS = np.array([float(f"1e{exponent}") for exponent in range(309)])


@lean_kernel
def _closing_quote(text: Bytes, opening: int) -> int:
    at, end = opening + 1, min(opening + LONGEST_QUOTE, len(text))
    while at < end:
        if text[at] == _QUOTE:
            if at + 1 == len(text) or text[at + 1] != _QUOTE:
                return at
            at += 1
        at += 1
    return -1


@lean_kernel
def split(text: Bytes, delimiter: int, slots: Integers, spans: Spans, rows: Integers) -> int:
    """Find the cells of every line that is not blank, and give the number of such lines.

    Column c goes to ``spans[slots[c], row]`` as start and end, unless its slot is −1. ``rows[row]`` gets the LINE
    within the block, its number of FIELDS (0 for a comment), how many there are up to the last FILLED one, and in
    bytes where it BEGINs and its LENGTH.
    """
    at = line = count = 0
    while at < len(text):
        began, first_line, fields, filled = at, line, 0, 0
        for slot in range(len(spans)):
            spans[slot, count, 0] = spans[slot, count, 1] = 0
        while True:
            while at < len(text) and (text[at] == SPACES or (text[at] == _TAB and delimiter != _TAB)):
                at += 1
            start, closing = at, _closing_quote(text, at) if at < len(text) and text[at] == _QUOTE else -1
            while at < closing:
                line += text[at] == _FEED
                at += 1
            while at < len(text):
                byte = text[np.uint64(at)]  # unsigned, which spares the test for a negative index
                if byte in (delimiter, _FEED) or (byte == _TAB and delimiter == SPACES):
                    break
                at += 1
            end = at
            while end > start and text[end - 1] <= SPACES:
                end -= 1
            if closing >= 0 and end == closing + 1:
                start, end = start + 1, end - 1
                while start < end and text[start] <= SPACES:
                    start += 1
                while end > start and text[end - 1] <= SPACES:
                    end -= 1
            if fields < len(slots) and slots[fields] >= 0:
                spans[slots[fields], count, 0], spans[slots[fields], count, 1] = start, end
            fields += 1
            if end > start:
                filled = fields
            at += 1
            if at > len(text) or text[at - 1] == _FEED:
                break
        line += 1
        # "#N/A" starts no comment.
        comment = text[began] == _HASH and not (began + 1 < len(text) and 65 <= text[began + 1] <= 90 and fields > 1)
        if filled or (fields > 1 and delimiter != SPACES):
            rows[count, LINE], rows[count, FILLED] = first_line, filled
            rows[count, BEGIN], rows[count, LENGTH] = began, at - began
            rows[count, FIELDS] = 0 if comment else filled if delimiter == SPACES else fields
            count += 1
    return count


@exact_kernel
def read_numbers(text: Bytes, spans: Spans, mark: int, values: Floats, kinds: Bytes) -> None:
    """Each cell's kind, and its value with the decimal ``mark``: NaN unless it is a number with that mark."""
    for row in range(len(values)):
        start, end = spans[row, 0], spans[row, 1]
        # Most cells are a few digits around the mark, which need none of the rules for thousands and exponents.
        negative = start < end and text[start] == _MINUS
        mantissa, digits, whole = 0, 0, -1
        for at in range(start + negative, end):
            byte = int(np.int64(text[np.uint64(at)]))
            if _ZERO <= byte <= _ZERO + 9 and digits < 15:
                mantissa, digits = 10 * mantissa + byte - _ZERO, digits + 1
            elif byte == (_DOT if mark == POINT else _COMMA) and whole < 0:
                whole = digits
            else:
                digits = 0
                break
        decimals = 0 if whole < 0 else digits - whole
        if digits and decimals != 3:
            values[row] = (-1.0 if negative else 1.0) * mantissa / _POWERS[decimals]
            kinds[row] = POINT | COMMA if whole < 0 else mark
        else:
            values[row], kinds[row] = _number(text, start, end, mark)


@exact_kernel
def _number(text: Bytes, at: int, end: int, mark: int) -> tuple[float, int]:
    if at == end:
        return math.nan, EMPTY
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS or text[at] == _PLUS
    leading_zero = at < end and text[at] == _ZERO
    mantissa = digits = dropped = group = separators = first = last = 0
    grouped = True  # every separator before the last is the same one, and parts thousands
    while at < end:
        byte = int(np.int64(text[at]))
        if _ZERO <= byte <= _ZERO + 9:
            if mantissa < 10**17:
                mantissa = 10 * mantissa + byte - _ZERO
            else:
                dropped += 1
            digits += 1
            group += 1
        elif byte in (_DOT, _COMMA, _APOSTROPHE, SPACES):
            if separators == 0:
                first, grouped = byte, 0 < group <= 3 and not leading_zero
            else:
                grouped = grouped and group == 3 and last == first
            separators, last, group = separators + 1, byte, 0
        else:
            break
        at += 1
    exponent, scientific = 0, at < end
    if scientific:
        negative = at + 1 < end and text[at + 1] == _MINUS
        start = at + 1 + (negative or (at + 1 < end and text[at + 1] == _PLUS))
        if text[at] | 32 != 101 or not 0 < end - start <= 3:
            return math.nan, TEXT
        for place in range(start, end):
            if not _ZERO <= text[place] <= _ZERO + 9:
                return math.nan, TEXT
            exponent = 10 * exponent + int(np.int64(text[place])) - _ZERO
        exponent = -exponent if negative else exponent
    if not digits:
        return math.nan, TEXT

    kind, own = POINT | COMMA, POINT if last == _DOT else COMMA if last == _COMMA else 0
    if separators:
        kind = own if separators == 1 or (grouped and last != first) else TEXT
        if grouped and group == 3 and last == first and not scientific:
            kind |= (POINT | COMMA) ^ own
        if kind == POINT | COMMA and own:
            kind |= DEPENDS
    if not kind & mark:
        return math.nan, kind
    exponent += dropped - (group if own == mark else 0)
    power = _POWERS[min(abs(exponent), 308)]
    return sign * (mantissa * power if exponent >= 0 else _quotient(mantissa, power)), kind


@exact_kernel
def _quotient(mantissa: int, power: float) -> float:
    """Rounded as Python rounds it, though 17 digits do not fit a float: Dekker's product gives the exact remainder."""
    rounded = float(mantissa)
    guess = rounded / power
    if mantissa < 1 << 53 or power > 1e22:
        return guess
    (a, b), (c, d), product = _halves(guess), _halves(power), guess * power
    return guess + ((rounded - product) - (a * c - product + a * d + b * c + b * d) + (mantissa - int(rounded))) / power


@exact_kernel
def _halves(value: float) -> tuple[float, float]:
    spread = 134217729.0 * value
    high = spread - (spread - value)
    return high, value - high


@lean_kernel
def gather(text: Bytes, spans: Spans, matrix: Bytes) -> None:
    """Copy each cell into a row of ``matrix``, cut to its width."""
    for row in range(len(matrix)):
        for place in range(min(spans[row, 1] - spans[row, 0], matrix.shape[1])):
            matrix[row, place] = text[spans[row, 0] + place]


@lean_kernel
def factorize(text: Bytes, spans: Spans, table: Integers, codes: Integers, firsts: Integers) -> int:
    """Number the distinct cells as they appear: ``codes`` for each row, ``firsts`` for each code. Gives their count.

    ``table`` is a hash table of −1, whose length is a power of two above the number of rows.
    """
    count, mask = 0, len(table) - 1
    for row in range(len(codes)):
        if row and _same(text, spans, row, row - 1):
            codes[row] = codes[row - 1]
            continue
        digest = 2166136261
        for place in range(spans[row, 0], spans[row, 1]):
            digest = ((digest ^ int(np.int64(text[place]))) * 16777619) & 0xFFFFFFFF  # FNV-1a
        slot = (digest ^ (digest >> 15)) & mask
        while table[slot] >= 0 and not _same(text, spans, row, firsts[table[slot]]):
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot], firsts[count] = count, row
            count += 1
        codes[row] = table[slot]
    return count


@lean_kernel
def _same(text: Bytes, spans: Spans, row: int, other: int) -> bool:
    """From the end, where names and times differ."""
    start, own, theirs = np.uint64(spans[row, 0]), np.uint64(spans[row, 1]), np.uint64(spans[other, 1])
    if spans[other, 1] - spans[other, 0] != spans[row, 1] - spans[row, 0]:
        return False
    while own > start:
        own, theirs = own - np.uint64(1), theirs - np.uint64(1)
        if text[own] != text[theirs]:
            return False
    return True
