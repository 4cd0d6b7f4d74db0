"""Random tables in random mixes of forms read back exactly, whatever the blocks, or are refused with the cause."""

import csv
import io
from datetime import UTC, datetime, timedelta, timezone
from random import Random
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from twinpace import TwinpaceError
from twinpace.history import read_history
from twinpace.history.request import Request
from twinpace.history.table import source, table
from twinpace_train.survey import survey

# The names of a time's columns, and how to write them.
CALENDARS = [
    (["Timestamp"], ["%Y-%m-%d %H:%M:%S"]),
    ([""], ["%Y-%m-%dT%H:%M"]),
    (["Zeit"], ["%d.%m.%Y %H:%M"]),
    (["When"], ["%-m/%-d/%Y %-I:%M:%S %p"]),
    (["Date", "Time"], ["%d/%m/%Y", "%H:%M:%S"]),
    (["Date", "Time"], ["%Y%m%d", "%H%M"]),
    (["Stamp"], ["%Y%m%d%H%M%S"]),
    (["Time"], ["%d-%b-%y %H:%M:%S"]),
    (["Year", "Month", "Day", "Hour", "Minute"], ["%Y", "%-m", "%-d", "%-H", "%-M"]),
]
SERIALS = [
    lambda unix: f"{unix:.0f}",
    lambda unix: f"{unix * 1000:.0f}",
    lambda unix: f"{unix / 86400 + 25569:.9f}",
    lambda unix: f"{unix / 86400 + 719529:.9f}",
]
FLAGS = [("Good", "Bad"), ("192", "24"), ("0", "0x80000000"), ("{ok}", "{fault}")]


def random_clock(random, first):
    """Lines to put above, the names of the time's columns, and a function from Unix time to their cells."""
    form = random.random()
    if form < 0.2:
        serial = random.choice(SERIALS)
        return [], ["time"], lambda unix: [serial(unix)]
    if form < 0.3:
        above = [["Start time", f"{datetime.fromtimestamp(first, UTC):%Y-%m-%d %H:%M:%S}"]]
        return above, ["Elapsed time [min]"], lambda unix: [f"{(unix - first) / 60:.0f}"]
    (names, forms), above, zone = random.choice(CALENDARS), [], UTC
    if form < 0.45:
        above, zone = [["Time zone", "Europe/Berlin"]], ZoneInfo("Europe/Berlin")
    elif form < 0.6 and len(names) == 1:
        names, zone = ["Date Time (GMT-05:00)"], timezone(timedelta(hours=-5))
    return above, names, lambda unix: [datetime.fromtimestamp(unix, zone).strftime(own) for own in forms]


def random_file(seed):
    """Its bytes, its times, the values of each signal, and whether its one date can be read in two ways."""
    random, numbers = Random(seed), np.random.default_rng(seed)
    step, count = random.choice([60, 300, 3600]), random.choice([30, 80, 300])
    first = random.choice([1_705_276_800, 1_711_843_200, 1_729_980_000, 1_735_682_400, 1_717_372_800])
    times, names = (
        first + step * np.arange(count),
        random.sample(["flow", "T supply", "Wärme", "p_1", "dp"], random.randint(2, 4)),
    )
    things = random.choice([[""], [""], ["north", "south"], ["4711", "4712", "4713"]])
    layout, delimiter = random.choice(["wide", "long", "own times"]), random.choice(",;\t|")
    above, time_names, clock = random_clock(random, first)
    layout = (
        "wide"
        if layout == "own times" and (things != [""] or len(time_names) > 1 or "Elapsed" in time_names[0])
        else layout
    )
    divisor = random.choice([1, 1, 10]) if layout == "wide" else 1
    flags, comma = random.choice([None, *FLAGS]) if layout != "own times" else None, random.random() < 0.4
    values = {
        (thing, name): (numbers.uniform(-50, 900) + numbers.normal(0, 0.3, count).cumsum()).round(1)
        for thing in things
        for name in names
    }
    for own in values.values():
        own[2:-2][numbers.random(count - 4) < 0.04] = np.nan

    def cells(value):
        if np.isnan(value):
            return ["0", flags[1]] if flags else [random.choice(["NaN", "Bad Data", "#N/A"])]
        text = f"{value * divisor:.0f}" if divisor > 1 else str(value).replace(".", "," if comma else ".")
        return [text, flags[0]] if flags else [text]

    key = [] if things == [""] else ["Site" if things[0].isalpha() else "Meter ID"]
    order = [(row, thing) for row in range(count) for thing in things][:: random.choice([1, 1, -1])]
    if random.random() < 0.3:
        order.sort(key=lambda pair: pair[1])
    if layout == "long":
        header = [*time_names, *key, random.choice(["Tag", "Data source"]), "Value", *["Quality"] * bool(flags)]
        rows = [[*clock(times[r]), *[t] * len(key), n, *cells(values[t, n][r])] for r, t in order for n in names]
    elif layout == "wide":
        header = [*time_names, *key, *(own for name in names for own in [name, *[f"{name} quality"] * bool(flags)])]
        rows = [
            [*clock(times[r]), *[t] * len(key), *(c for n in names for c in cells(values[t, n][r]))] for r, t in order
        ]
    else:
        header = [own for name in names for own in (*time_names, name)]
        rows = [[c for n in names for c in (*clock(times[r]), *cells(values[t, n][r]))] for r, t in order]
    if random.random() < 0.3 and layout != "own times":
        header, rows = [*header, "Comment"], [[*row, "two\nlines" * (random.random() < 0.1)] for row in rows]
    titles = [["Boiler house"], ["Interval", str(step)], ["Exported", "2025-05-01 10:00"], [], ["# version 2"]]
    below = [["Divisors", *(str(divisor) if name in names else "" for name in header[1:])]] * (divisor > 1)
    footer = [["End of export"]] * (random.random() < 0.2)
    writer = csv.writer(stream := io.StringIO(), delimiter=delimiter, lineterminator=random.choice(["\n", "\r\n"]))
    writer.writerows([*random.sample(titles, random.randint(0, 4)), *above, header, *below, *rows, *footer])
    expected = {f"{thing} {name}".strip(): own for (thing, name), own in values.items()}
    days = {clock(unix)[0].split()[0] for unix in times}
    doubt = len(days) == 1 and "/" in min(days)
    return stream.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), times, expected, doubt


def check(path, seed, monkeypatch):
    content, times, expected, doubt = random_file(seed)
    path.write_bytes(content)
    monkeypatch.setattr(table, "_HEAD_LINES", Random(seed).choice([60, 500]))
    try:
        found = survey([path], Request(None))
    except TwinpaceError as error:
        if doubt and "Set history.date_order" in str(error):
            return
        raise
    plant, reports = found.whole_plant(), []
    assert {name for name in plant.outputs if found.signals[name]["good"]} == set(expected)
    for block in (1 << 21, Random(seed).randint(300, 5000)):
        monkeypatch.setattr(source, "_BLOCK", block)
        history = read_history([path], plant)
        (recording,) = history.recordings
        np.testing.assert_array_equal(recording.time, times)
        for name, values in expected.items():
            np.testing.assert_array_equal(recording.y[:, plant.outputs.index(name)], values)
        reports.append(sorted(line.partition(" (first")[0] for line in history.account + history.warnings))
    assert reports[0] == reports[1]


@pytest.mark.parametrize("seed", range(100))
def test_a_random_table(tmp_path, seed, monkeypatch):
    check(tmp_path / "data.csv", seed, monkeypatch)
