"""A live message's value, flag and time read as a file's cells do."""

import math
from datetime import UTC, datetime

import pytest

from twinpace.history.single import is_good, read_time, read_value

NOON = datetime(2025, 3, 14, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 111.7) for cell in (111.7, "111.7", "111,7", " 111.7 kW", "111,7 °C", "1.117e2")),
        *((cell, 1.0) for cell in (True, 1, "ON", "true")),
        ("1.234", 1.234),
        ("1.234,5", 1234.5),
        *((cell, None) for cell in ("1,234", "kaputt", "1.2.3", [1], {"a": 1}, 10**400, "1" * 999, "1_000")),
    ],
)
def test_a_value(cell, value):
    assert read_value(cell) == value


def test_words_for_missing_and_the_decimal_setting():
    assert all(math.isnan(read_value(cell)) for cell in (None, "", "Bad Data", "NaN", "unavailable"))
    assert [read_value(cell, "comma") for cell in ("1,234", "1.234", "1.5")] == [1.234, 1234, 1.5]
    assert read_value("1,234", "point") == 1234


@pytest.mark.parametrize(
    "flag", [None, True, 192, 216.0, "192", "0xC0", 0x402, 0x400C0, 0x960000, "Good", "{ok}", {"value": 0}, {}]
)
def test_a_good_flag(flag):
    assert is_good(flag)


@pytest.mark.parametrize(
    "flag", [False, 0, 24, 64, 500, 0x40000, 0x80000000, -(2**31), "Bad_X", "{alarm,fault}", {"value": 2**31}, "?", []]
)
def test_a_bad_flag(flag):
    assert not is_good(flag)


def test_the_name_or_the_setting_decides_zero_and_one():
    assert [is_good(0, name="statusCode"), is_good(0, name="Status"), is_good(24, name="Status")] == [True, True, False]
    assert [is_good(1, name="valid"), is_good(0, name="valid")] == [True, False]
    assert [is_good(flag, ["0", "fine"]) for flag in (0, 0.0, "Fine", 192)] == [True, True, True, False]


@pytest.mark.parametrize(
    ("text", "local"),
    [
        ("2025-03-14T12:00:00Z", False),
        ("2025-03-14T13:00:00.000000000+01:00", False),
        ("2025-03-14 13:00:00", True),
        ("14.03.2025 13:00", True),
        ("3/14/2025 1:00 PM", True),
    ],
)
def test_a_time(text, local):
    assert read_time(text, "Europe/Rome") == (NOON, NOON, local)


def test_times_that_are_open_or_do_not_exist():
    first, second, _ = read_time("2025-10-26 02:30:00", "Europe/Rome")
    assert (first, second - first) == (datetime(2025, 10, 26, 0, 30, tzinfo=UTC).timestamp(), 3600)
    for text in ("2025-03-30 02:30:00", "2025-02-30 01:00:00", "03/04/2025 12:00", "", "soon"):
        assert read_time(text, "Europe/Rome") is None
    assert read_time("03/04/2025 12:00", date_order="month_first").first == NOON - 10 * 86400
