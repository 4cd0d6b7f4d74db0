"""An ambiguous or broken file gets a message that names the cause; nothing is misread in silence."""

import csv
import gzip
import io
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from tests.history.files import NAMES, PLANT, VALUES, assert_reads_as, plant, read, rows, text
from twinpace import TwinpaceError
from twinpace.history import read_history
from twinpace.history.csv_writer import write_recording
from twinpace.history.readings.file import Series
from twinpace.history.samples.signal_stats import SignalStats
from twinpace.history.streaming import stream_history
from twinpace.history.table import source
from twinpace.history.text.cells import Cells
from twinpace.history.text.scanning import COMMA, POINT


def with_cell(row, column, cell, **options):
    body = rows()
    body[row][column] = cell
    return text(body, **options)


ONE_DAY = text(rows("%d/%m/%Y %H:%M")[:20])
THOUSANDS = text([[row[0], "1.234", "987", "12.500"] for row in rows()], delimiter=";")
FLAGS = text(
    [[name, row[0], "1.5", str(n % 2)] for n, row in enumerate(rows()) for name in NAMES[1:]],
    ["tag", "time", "value", "quality"],
)
REFUSED = {
    "is empty": "",
    "no rows of data": text([]),
    "no column or tag is called 'outlet'. Did you mean 'outlett'": text(header=[*NAMES[:3], "outlett"]),
    "no header: name its columns with history.columns": text(header=None),
    "'flow' matches the columns 2 .* and 5": text([[*row, "1"] for row in rows()], [*NAMES, "flow"]),
    "no time column called 'time'": text([row[1:] for row in rows()], NAMES[1:]),
    "line 2: '11/03/2025 00:00' may have the day or the month first.*history.date_order": ONE_DAY,
    "line 2: '1.234' may have a decimal mark.*history.decimal": THOUSANDS.replace("12.500", "12", 1),
    "line 2: is '0' .* good or bad.*history.good_quality": FLAGS,
    "line 7: '2025-02-30 05:00:00' is not a time that exists": with_cell(5, 0, "2025-02-30 05:00:00"),
    "line 7: '2025-03-11 25:00:00' is not a time": with_cell(5, 0, "2025-03-11 25:00:00"),
    "line 7: '1,5' in 'flow' is not a number as the others": with_cell(5, 1, "1,5", delimiter=";"),
    "line 7: '1.2.3' in 'flow'": with_cell(5, 1, "1.2.3"),
    "line 7: 5 cells where the header has 4": with_cell(5, 1, "1,5"),
    "line 7: 4 cells where the header has 5": with_cell(5, 1, "", delimiter=" "),
    "values in kw and mw": text([[row[0], "1", f"2.5 {'kM'[n % 2]}W", "3"] for n, row in enumerate(rows())]),
    "run from 1925.*wrong date": with_cell(5, 0, "1925-03-11 05:00:00"),
    "'flow' is both .* at 2025-03-11 04:00:00 UTC.*history.repeated_times": with_cell(5, 0, rows()[4][0]),
    "6,001 columns": text([["1"] * 6001] * 3, None),
    "line 62: longer than": text() + "1" * (3 << 20),
    "not text": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9,
    "gzip file is damaged": gzip.compress(text().encode())[:-30],
    "not a readable .xlsx": b"PK\x03\x04 and no more",
    "not a readable Parquet": b"PAR1 and no more",
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_names_the_file_the_place_and_the_remedy(tmp_path, words):
    with pytest.raises(TwinpaceError, match=f"data0.csv.*{words}"):
        read(tmp_path, REFUSED[words])


def test_the_setting_that_a_refusal_names_decides_it(tmp_path):
    starts = [
        read(tmp_path, ONE_DAY, history={"date_order": order}).recordings[0].time[0]
        for order in ("day_first", "month_first")
    ]
    assert (starts[1] - starts[0]) / 86400 == 237
    for mark, value in (("point", 1.234), ("comma", 1234)):
        assert (
            read(tmp_path, THOUSANDS.replace("12.500", "12", 1), history={"decimal": mark}).recordings[0].u[0, 0]
            == value
        )
    np.testing.assert_array_equal(
        read(tmp_path, FLAGS, history={"good_quality": ["0"]}).recordings[0].y[:2, 0], [1.5, np.nan]
    )


def test_a_time_that_the_clocks_skip_is_refused(tmp_path):
    with pytest.raises(TwinpaceError, match=r"line 7.*skipped by the clocks of Europe/Berlin"):
        read(tmp_path, with_cell(5, 0, "2025-03-30 02:30"), timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (with_cell(5, 3, "-9999"), "'outlet' has -9999, which looks like a stand-in"),
        (with_cell(5, 3, "kaputt"), "unknown text, taken as missing: 1 (first: 'kaputt' in data0.csv, line 7)"),
        (with_cell(5, 0, ""), "values but no time"),
        (with_cell(0, 0, "soon"), "line 2 has values but no time"),
        (text([[row[0], "4.5", *row[2:]] for row in rows()]), "'flow' is stuck at 4.5"),
        (text([*rows()[:5], rows()[5][:3], *rows()[6:]]), "short lines"),
    ],
)
def test_something_suspect_draws_a_warning(tmp_path, content, words):
    assert any(words in warning for warning in read(tmp_path, content).warnings)


def test_a_last_line_cut_short_is_left_out(tmp_path):
    assert_reads_as(read(tmp_path, text() + "2025-03-13 12:00:00,1.5,12"))


def test_names_that_a_spreadsheet_would_run_stay_text_and_read_back(tmp_path):
    odd, recording = plant(inputs=["=SUM(A1)", "-dp, net"], outputs=['@"x"']), read(tmp_path, text()).recordings[0]
    write_recording(tmp_path / "out.csv", odd, recording)
    assert next(csv.reader(io.StringIO((tmp_path / "out.csv").read_text()))) == [
        "time",
        "'=SUM(A1)",
        "'-dp, net",
        '\'@"x"',
    ]
    assert_reads_as(read_history([tmp_path / "out.csv"], odd))


@pytest.mark.parametrize("form", ["wide", "long", "untimed", "unordered"])
def test_streaming_in_small_blocks_gives_what_reading_it_whole_gives(tmp_path, monkeypatch, form):
    random = np.random.default_rng(0)
    seconds = 1.7e9 + np.cumsum(random.choice([500, 3600, 3600, 4000, 90_000], 3000))
    body = [[f"{second:.0f}", *(f"{v:.2f}" if v > -1 else "" for v in random.normal(size=3))] for second in seconds]
    contents = {"wide": text(body), "untimed": text(body), "unordered": text(body[::-1])}
    contents["long"] = text(
        [[n, row[0], v] for row in body for n, v in zip(NAMES[1:], row[1:], strict=True) if v], ["tag", "time", "value"]
    )
    changes = {"time": None} if form == "untimed" else {"history": {"signals": {"flow": {"max_age": "3h"}}}}
    whole = read(tmp_path, contents[form], **changes)
    monkeypatch.setattr(source, "_BLOCK", 3000)
    stream = stream_history([tmp_path / "data0.csv"], plant(**changes), small=0)
    pieces = list(stream.pieces)
    assert (len(pieces) > 20) == (form != "unordered")
    for part in "uy":
        np.testing.assert_array_equal(
            np.vstack([getattr(piece, part) for piece in pieces]), getattr(whole.recordings[0], part)
        )
    assert {line.partition(" (")[0] for line in stream.account.lines(warn=False)} == {
        line.partition(" (")[0] for line in whole.account
    }


def plain_number(cell, mark):
    others = re.escape(".,' ".replace(mark, ""))
    grouped = rf"[1-9]\d{{0,2}}(?P<between>[{others}])\d{{3}}((?P=between)\d{{3}})*"
    point, exponent = re.escape(mark), r"([eE][+-]?\d{1,3})?"
    if re.fullmatch(rf"[+-]?({grouped}({point}\d*{exponent})?|(\d+({point}\d*)?|{point}\d+){exponent})", cell):
        return float(re.sub(f"[{others}]", "", cell).replace(mark, "."))
    return np.nan


@settings(max_examples=1500)
@given(
    st.lists(
        st.sampled_from(["1", "0", "23", "456", "000", ".", ",", "'", " ", "-", "+", "e", "E1", "x"]), max_size=7
    ).map("".join)
)
@example("12345678901234567890123.5")
def test_the_number_kernel_agrees_with_a_regular_expression(cell):
    for mark, code in ((".", POINT), (",", COMMA)):
        if not re.search(r"[eE][+-]?\d{3}", cell):
            np.testing.assert_allclose(Cells.listing([cell]).numbers(0, code)[0], plain_number(cell, mark), rtol=1e-15)


@given(
    st.lists(st.lists(st.text('a1 ,;"\né', max_size=6).map(str.strip), min_size=3, max_size=3), min_size=1, max_size=5)
)
def test_the_splitting_kernel_agrees_with_the_csv_module(table):
    csv.writer(stream := io.StringIO()).writerows(table)
    cells = Cells.of(stream.getvalue().encode(), 1, ",", range(3))
    columns = [[texts[place] for place in which] for texts, which in map(cells.texts, range(3))]
    assert list(map(list, zip(*columns, strict=True))) == table


@given(st.lists(st.text("ab1", max_size=3), max_size=60))
def test_the_numbering_kernel_agrees_with_numpy(cells):
    texts, which = Cells.listing(cells).texts(0)
    distinct, firsts = np.unique(np.array(cells, str), return_index=True)
    assert texts == distinct[np.argsort(firsts)].tolist()
    assert [texts[place] for place in which] == cells


def test_numbers_with_all_their_digits_come_back_bit_for_bit():
    values = np.random.default_rng(0).uniform(-1, 1, 50_000) * 10.0 ** np.resize(np.arange(-1, 9), 50_000)
    np.testing.assert_array_equal(Cells.listing(list(map(repr, values.tolist()))).numbers(0, POINT)[0], values)


def test_the_statistics_kernel_agrees_with_numpy():
    random, stats = np.random.default_rng(0), SignalStats()
    stamps, values = (
        np.cumsum(random.choice([60, 300], 999, p=[0.8, 0.2])) * 10**6,
        random.integers(1, 4, 999).astype(float),
    )
    for part in (slice(400), slice(400, None)):
        stats.add(Series(stamps[part], values[part]))
    runs = np.diff(np.flatnonzero(np.diff(values, prepend=0, append=0)))
    assert [stats["good"], stats.extremes[0, 1], stats["longest_run"]] == [999, (values == 1).sum(), runs.max() - 1]
    steps = np.diff(values)
    assert [stats["rises"], stats["falls"], stats["squared_steps"]] == [sum(steps > 0), sum(steps < 0), sum(steps**2)]
    assert stats.extremes.tolist() == [
        [1, sum(values == 1), 2, sum(values == 2)],
        [-3, sum(values == 3), -2, sum(values == 2)],
    ]
    assert stats.moments({}) == pytest.approx((999, values.mean(), values.std()))
    assert (stats.spacing(0.5), stats.spacing(0.9)) == (60, 300)
    assert stats.share_of_gaps(100, 400) == pytest.approx(np.mean(np.diff(stamps) > 1e8))


SEEDS = [
    text(rows()[:6]),
    text(rows("%d/%m/%y %I:%M %p")[45:51], delimiter=" "),
    FLAGS[:300],
    text([[str(n), "1", "2", "3"] for n in range(45000, 45005)]),
]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=600)
@given(
    st.sampled_from(SEEDS),
    st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 40), st.text(',;\t "#\n\r.:-/e09Zé\0', max_size=4)), max_size=4
    ),
    st.booleans(),
)
def test_a_mangled_file_gives_samples_or_a_clear_error(tmp_path, content, edits, timed):
    for place, length, typed in edits:
        content = content[:place] + typed + content[place + length :]
    with suppress(TwinpaceError):
        (recording,) = read(tmp_path, content, time=PLANT.time if timed else None).recordings
        assert recording.u.shape[1] + recording.y.shape[1] == VALUES.shape[1]
        assert not np.isinf(recording.y).any()


@pytest.mark.parametrize("name", ["Status", "State", "outlet state"])
def test_a_status_that_begins_with_a_long_outage_is_still_a_quality(tmp_path, name):
    body = [[str(1_700_002_800 + 3600 * n), "1", "2", f"{n}.5", "0" if n < 900 else "192"] for n in range(1000)]
    (recording,) = read(tmp_path, text(body, [*NAMES, name])).recordings
    assert recording.y[np.isfinite(recording.y)].tolist() == [n + 0.5 for n in range(900, 1000)]


def test_working_hours_on_a_clock_without_am_and_pm_are_refused(tmp_path):
    by_day = [row for row, hour in zip(rows("%Y-%m-%d %I:%M"), range(60), strict=True) if 8 <= hour % 24 <= 17]
    with pytest.raises(TwinpaceError, match=r"go back by twelve hours at 2025-03-11 01:00.*AM and PM"):
        read(tmp_path, text(by_day))


@pytest.mark.parametrize(
    ("line", "cell", "missing"),
    [("# Missing value: 99.9", "99.9", True), ("NoData,-77", "-77", True), ("Missing values: 12", "12", False)],
)
def test_a_code_for_missing_that_the_header_states_is_obeyed(tmp_path, line, cell, missing):
    history = read(tmp_path, f"{line}\n{with_cell(5, 3, cell)}")
    assert np.isnan(history.recordings[0].y[5, 0]) == missing == ("header says" in " ".join(history.account))
