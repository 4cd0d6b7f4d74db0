"""The kinds of export that loggers and historians write, read with no settings."""

import io
import math
import uuid
import zipfile
from datetime import UTC, datetime, time, timedelta

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from twinpace import TwinpaceError
from twinpace.history import read_history
from twinpace.history.readings import grouping
from twinpace.history.request import Request
from twinpace.history.table import source
from twinpace.settings.plant import Plant
from twinpace_train.survey import survey

FIRST, STEP, HOUR = datetime(2024, 1, 15, 22), timedelta(minutes=5), timedelta(hours=1)
TIMES = [FIRST + STEP * row for row in range(36)]
A = [round(70 + math.sin(row / 3), 1) for row in range(36)]
B = [round(41 + math.cos(row / 4), 1) for row in range(36)]
UNIX = FIRST.replace(tzinfo=UTC).timestamp()


def table(head, line):
    rows = enumerate(zip(TIMES, A, B, strict=True))
    return head + "\n" + "".join(line(n, t, a, b) + "\n" for n, (t, a, b) in rows)


def wide(head, stamp):
    return table(head, lambda n, t, a, b: f"{stamp(n, t)},{a},{b}")


def spelt(head, form, shift=0):
    return wide(head, lambda n, t: (t + shift * HOUR).strftime(form))


def written(folder, content, name="data.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def as_init_reads(*paths):
    plant = survey(paths, Request(None)).whole_plant()
    (recording,) = read_history(paths, plant).recordings
    return recording.time, dict(zip(plant.outputs, recording.y.T.tolist(), strict=True))


def plant(**changes):
    return Plant(**{"name": "p", "sample_time": "5min", "time": "time", "inputs": ["a"], "outputs": ["b"]} | changes)


def zipped(*names):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, spelt("time,a,b", "%F %T"))
    return stream.getvalue()


EXPORTS = {
    "a station's line above the names": spelt(
        '"X5","hall","m1",7,"os",88\n"TIMESTAMP","a","b"\n"TS","C","C"\n"","Avg","Avg"', "%F %T"
    ),
    "a table of channels above": spelt(
        "Model,G8\nCH,Name,Input,Span\nCH1,a,TC,200\nCH2,b,TC,200\nData\nTime,a,b\n,degC,degC", "%F %T"
    ),
    "names below numbers": spelt("Date,Time,1,2\n,,a,b\n,,REAL,REAL\n,,C,C", "%F,%T"),
    "a long preamble": spelt("".join(f"Setting {n},{n}\n" for n in range(300)) + "time,a,b", "%F %T"),
    "an unnamed time": spelt(",a,b", "%F %T"),
    "divisors": table("Divisors,,10,100\nDate,Time,a,b", lambda n, t, a, b: f"{t:%F,%T},{a * 10:.0f},{b * 100:.0f}"),
    "factors": table("time,a,b\nFactor,0.1,1", lambda n, t, a, b: f"{t},{a * 10:.0f},{b}"),
    "an offset in the heading": spelt('"Date Time, GMT-05:00",a,b', "%m/%d/%y %I:%M:%S %p", -5),
    "a zone in a comment": spelt("# Time zone: Europe/Rome\ntime,a,b", "%F %T", 1),
    "a zone as Windows calls it": spelt("Time zone:,(UTC+01:00) Amsterdam, Berlin\nTimestamp,a,b", "%F %T", 1),
    "a zone in a table above": spelt("latitude,timezone,height\n52.5,Asia/Tokyo,38\n\ntime,a,b", "%FT%R", 9),
    "a column of offsets": table("time,a,b,utc_offset", lambda n, t, a, b: f"{t + HOUR},{a},{b},+01:00"),
    "a column for each part": spelt("Year,Month,Day,Hour,Minute,a,b", "%Y,%-m,%-d,%-H,%-M"),
    "the day of the year": spelt("Year,Day,HHMM,a,b", "%Y,%-j,%-H%M"),
    "a date, an hour and a minute": spelt("Date,Hour,Minute,a,b", "%d.%m.%Y,%-H,%-M"),
    "compact date and time": spelt("DATE,TIME,a,b", "%Y%m%d,%H%M%S"),
    "six digits of a date": spelt("DATE,TIME,a,b", "%d%m%y,%H%M%S"),
    "compact with a colon": spelt("time,a,b", "%Y%m%d:%H%M"),
    "compact with a short year": spelt("stamp,a,b", "%y%m%d%H%M"),
    "the year last": spelt("when,a,b", "%a %b %d %T %Y"),
    "in Japanese": spelt("日時,a,b", "%Y年%-m月%-d日 %R"),
    "no year but above": spelt("Start: 2024-01-15\nDate/Time,a,b", " %m/%d  %T"),
    "no date but above": spelt("Datum: 15.01.2024\nUhrzeit,a,b", "%R"),
    "minutes since the start": wide("Start time,2024-01-15,22:00:00\nTime [min],a,b", lambda n, t: 5 * n),
    "hours in a row of units": wide("Date,2024/01/15\nTime,22:00\nt,a,b\nh,C,C", lambda n, t: f"{n / 12:.7f}"),
    "a stopwatch": wide("Started: 2024-01-15 22:00\nElapsed,a,b", lambda n, t: STEP * n),
    "MATLAB's days": wide("time,a,b", lambda n, t: f"{(UNIX + 300 * n) / 86400 + 719529:.8f}"),
    "ticks": wide("Ticks,a,b", lambda n, t: (int(UNIX) + 300 * n + 62135596800) * 10**7),
    "seconds since 1904": wide("Time,a,b", lambda n, t: UNIX + 300 * n + 2082844800),
    "a day number and a clock": wide("Date,Time,a,b", lambda n, t: f"{t.day + 45291},{t:%R}"),
    "a time for each signal": table("a time,a,b time,b", lambda n, t, a, b: f"{t},{a},{TIMES[n ^ 1]},{B[n ^ 1]}"),
    "a time after each signal": table("a,time,b,time", lambda n, t, a, b: f"{a},{t},{B[n ^ 1]},{TIMES[n ^ 1]}"),
    "a tag column of any name": table(
        "When;Source;Value;Unit;Quality", lambda n, t, a, b: f"{t};a;{a};°C;Good\n{t};b;{b};kW;Good".replace(".", ",")
    ),
    "a second key": table("time,value,field,pipe", lambda n, t, a, b: f"{t},{a},temp,a\n{t},{b},temp,b"),
    "a column for each type": table(
        "tag,intvalue,floatvalue,t_stamp",
        lambda n, t, a, b: f"a,NULL,{a},{UNIX + 300 * n:.0f}000\nb,{b},,{UNIX + 300 * n:.0f}000",
    ),
    "factors and offsets": table(
        "time,a,b\nScale,0.1,0.1\nOffset,-40,0", lambda n, t, a, b: f"{t},{a * 10 + 400:.0f},{b * 10:.0f}"
    ),
    **{
        f"tenths under {head!r}": table(head, lambda n, t, a, b: f"{t:%F,%T},{a * 10:.0f},{b * 10:.0f}")
        for head in ("Divisors,10,10\nDate,Time,a,b", "Date,Time,a,b\n,Gain,0.1,0.1", "Date,Time,a,b\nDecimals,,1,1")
    },
    "a resolution that only describes": table("time,a,b\nResolution,0.1,0.1", lambda n, t, a, b: f"{t},{a},{b}"),
    **{
        f"the zone in {head!r}": spelt(head, "%F %T", hours)
        for head, hours in {
            "UTC Offset (min),60\ntime,a,b": 1,
            "# Timezone: +0100\ntime,a,b": 1,
            "Time Zone,W. Europe Standard Time\ntime,a,b": 1,
            "Site 4\nAsia/Tokyo\ntime,a,b": 9,
            "All stamps UTC+2\ntime,a,b": 2,
            "Time (UTC+5.5),a,b": 5.5,
            "Time (UTC−05:00),a,b": -5,
            "Time (+01:00),a,b": 1,
            "Time (Eastern Standard Time),a,b": -5,
        }.items()
    },
    **{
        f"times as {form}": spelt("time,a,b", form)
        for form in (
            *("%Y%m%d%H%M%S000", "%d%m%Y%H%M", "%m%d%Y%H%M%S", "%Y%j%H%M", "%Y%m%d.%H%M", "%F_%H-%M-%S"),
            *("%d%b%Y:%T", "%d/%b/%Y:%T +0000", "%a %b %d %Y %T GMT+0000 (Coordinated Universal Time)"),
        )
    },
    "the hour before the day": spelt("Hour,Minute,Day,Month,Year,a,b", "%-H,%-M,%-d,%-m,%Y"),
    "a day with a fraction": wide("Year,DOY,a,b", lambda n, t: f"2024,{15 + (264 + n) / 288:.6f}"),
    "a date on its first row only": wide("Date,Time,a,b", lambda n, t: f"{t:%F}" * (n in (0, 24)) + f",{t:%R}"),
    "a day and a month by name": spelt("Start: 2024-01-15\nDate,Time,a,b", "%d-%b,%R"),
    "a packed clock alone": spelt("Date: 2024-01-15\nTime,a,b", "%H%M"),
    "hours and minutes alone": spelt("Date: 2024-01-15\nHour,Minute,a,b", "%-H,%-M"),
    "minutes and seconds": wide("Start: 2024-01-15 22:00\nElapsed (mm:ss),a,b", lambda n, t: f"{5 * n:02}:00"),
    "an epoch in the heading": wide("time (seconds since 2000-01-01),a,b", lambda n, t: UNIX + 300 * n - 946684800),
    "a count that only its unit names": wide("Start: 2024-01-15 22:00\nRuntime [s],a,b", lambda n, t: 300 * n),
    "Unix time under any name": wide("id,x,a,b", lambda n, t: f"{n},{UNIX + 300 * n:.0f}"),
    "Excel's days under any name": wide("X,a,b", lambda n, t: f"{(UNIX + 300 * n) / 86400 + 25569:.8f}"),
    "no name over the first column": spelt("a,b", "%F %T"),
    "parts in any language": spelt("Rok,Měsíc,Den,Hodina,Minuta,a,b", "%Y,%-m,%-d,%-H,%-M"),
    "local time beside UTC": wide("Timestamp,Timestamp UTC,a,b", lambda n, t: f"{t + HOUR},{t}"),
    "a duration that begins late": wide("Start: 2024-01-15 21:00\nDuration,a,b", lambda n, t: HOUR + STEP * n),
    "no year but in a period": spelt("Period: 15.01.2024 - 16.01.2024\ntime,a,b", "%d.%m. %R"),
    "a zip": zipped("export/data.csv", "__MACOSX/._data.csv"),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export(tmp_path, kind):
    times, signals = as_init_reads(written(tmp_path, EXPORTS[kind]))
    assert times.tolist() == [UNIX + 300 * row for row in range(36)]
    assert signals == {"a": A, "b": B}


@pytest.mark.parametrize(
    ("name", "keys", "late"),
    [("device-id", ("71", "72"), 0), ("room", ("N", "S"), 7), ("unit", ("1", "2"), 0), ("Serial no", ("8", "9"), 3)],
)
@pytest.mark.parametrize("interleaved", [True, False])
def test_several_things_in_one_wide_file(tmp_path, name, keys, late, interleaved):
    lines = [
        [f"{t},{keys[0]},{a},{b}", f"{t + timedelta(seconds=late)},{keys[1]},{b},{a}"]
        for t, a, b in zip(TIMES, A, B, strict=True)
    ]
    ordered = np.ravel(lines, "C" if interleaved else "F")
    path = written(tmp_path, "\n".join([f"time,{name},a,b", *ordered]))
    one, other = keys
    assert as_init_reads(path)[1] == {f"{one} a": A, f"{one} b": B, f"{other} a": B, f"{other} b": A}
    with pytest.raises(TwinpaceError, match=f"'a' matches the tags '{one} a' and '{other} a', which differ in {name}"):
        read_history([path], plant())


@pytest.mark.parametrize(
    ("keys", "late"), [(("1", "2"), 7), (("N", "S"), 7), (("1/2/3", "1/2/4"), 3), (("0.5", "1.5"), 0)]
)
def test_things_that_are_read_in_turn_are_parted_though_their_values_are_alike(tmp_path, keys, late):
    def lines(n, t, a, b):
        return f"{t},{keys[0]},{a}\n{t + timedelta(seconds=late)},{keys[1]},{A[n - 1]}"

    signals = as_init_reads(written(tmp_path, table("time,place,a", lines)))[1]
    assert signals == {f"{keys[0]} a": A, f"{keys[1]} a": [A[-1], *A[:-1]]}


@pytest.mark.parametrize("name", ["V", "state", "burner"])
def test_a_switch_is_neither_a_key_nor_a_long_files_value(tmp_path, name):
    content = table(f"time,name,{name},a,b", lambda n, t, a, b: f"{t},boiler,{n % 2},{a},{50 * (n % 2)}")
    assert as_init_reads(written(tmp_path, content))[1] == {name: [0, 1] * 18, "a": A, "b": [0, 50] * 18}


@pytest.mark.parametrize("form", ["%Y %m %d %H %M", "%Y %j %H%M"])
def test_parts_of_a_time_without_a_header(tmp_path, form):
    times, signals = as_init_reads(written(tmp_path, table("", lambda n, t, a, b: f"{t:{form}} {a} {b}")))
    assert (times.tolist(), list(signals.values())) == ([UNIX + 300 * row for row in range(36)], [A, B])


def test_digits_that_could_be_unix_time_are_a_date_if_they_carry_like_one(tmp_path):
    dates = as_init_reads(written(tmp_path, spelt("time,a,b", "18%m%d%H%M")))[0]
    counts = as_init_reads(written(tmp_path, wide("time,a,b", lambda n, t: 1701010100 + n)))[0]
    assert (dates[0], counts[0]) == (datetime(2018, 1, 15, 22, tzinfo=UTC).timestamp(), 1701010100)


def test_a_large_counter_is_not_the_time(tmp_path):
    content = table("Time [s],a,b", lambda n, t, a, b: f"{300 * n},{a},{1_500_000_000 + 7001 * n}")
    assert as_init_reads(written(tmp_path, content))[0].tolist() == [300 * n for n in range(36)]


@pytest.mark.parametrize(
    ("head", "words"),
    [
        ("Time (CST),a,b", "'Time (CST)' is not understood"),
        ("Exported 2024-02-01 10:00 GMT+1\ntime,a,b", "GMT+1' is not understood"),
        ("time,a [0.1 °C],b", "the unit of a [0.1 °C] has a factor"),
        ("time,a,b\nGain,8,1", "states 'gain', which is not applied"),
        ("time,a,b\nOffset,-40,0", "states 'offset', which is not applied"),
    ],
)
def test_what_a_header_states_and_is_not_applied_draws_a_warning(tmp_path, head, words):
    path = written(tmp_path, table(head, lambda n, t, a, b: f"{t},{700 + n},{b}"))
    found = survey([path], Request(None))
    assert words in " ".join(found.report.warnings)
    assert [series.values[0] for (series,) in found.series.values()] == [700, B[0]]


@pytest.mark.parametrize(
    ("head", "line", "good", "bad"),
    [
        ("time,tag,value,Data Quality", "{t},a,{a},{ok}\n{t},b,{b},{flag}", "Good", "Bad"),
        ("time,tag,value,quality_flag", "{t},a,{a},{ok}\n{t},b,{b},{flag}", "192", "0"),
        ("time,tag,value,error", "{t},a,{a},{ok}\n{t},b,{b},{flag}", "0", "17"),
        ("time,tag,value,quality,state", "{t},a,{a},Good,{ok}\n{t},b,{b},Good,{flag}", "OK", "Fault"),
        ("time,Status,a,Status,b", "{t},{ok},{a},{flag},{b}", "OK", "Störung"),
        ("time,a,b", "{t},{a} {ok},{b} {flag}", "°C {ok}", "°C {fault}"),
        ("time,a,b", "{t},{a}{ok},{b}{flag}", "", " Bad"),
        ("time,a,,b,", "{t},{a},{ok},{b},{flag}", "Good", "Bad"),
        (",a,a,b,b\ntime,Value,Quality,Value,Quality", "{t},{a},{ok},{b},{flag}", "Good", "Bad"),
        ("time,a,a_state,b,b_state", "{t},{a},{ok},{b},{flag}", "OK", "FAULT"),
        ("time,a,a.StatusCode,b,b.StatusCode", "{t},{a},{ok},{b},{flag}", "0", "2147483648"),
    ],
)
def test_flags_are_found_by_their_cells_and_speak_for_their_own_signal(tmp_path, head, line, good, bad):
    content = table(head, lambda n, t, a, b: line.format(t=t, a=a, b=b, ok=good, flag=bad if n == 1 else good))
    np.testing.assert_equal(as_init_reads(written(tmp_path, content))[1], {"a": A, "b": [B[0], np.nan, *B[2:]]})


def test_a_column_of_row_numbers_called_no_leaves_the_header_a_header(tmp_path):
    assert as_init_reads(written(tmp_path, wide("No,a,b", lambda n, t: n)))[1] == {"a": A, "b": B}


def test_a_status_that_is_empty_in_the_first_rows_still_speaks(tmp_path):
    lines = "".join(f"{FIRST + n * STEP},1,{n},{'Bad' * (n == 600)}\n" for n in range(700))
    signals = as_init_reads(written(tmp_path, "time,a,b,Status\n" + lines))[1]
    assert np.flatnonzero(np.isnan(signals["b"])).tolist() == [600]


def test_numbered_sensors_on_one_steady_clock_are_parted(tmp_path):
    content = table("time,sensor,a", lambda n, t, a, b: f"{t},{n % 2},{b if n % 2 else a}")
    found = survey([written(tmp_path, content)], Request(None)).series
    assert {name: own.values.tolist() for name, (own,) in found.items()} == {"0 a": A[::2], "1 a": B[1::2]}


def test_a_unit_that_changes_in_a_wide_file_draws_a_warning(tmp_path):
    content = table("time,a,a unit,b", lambda n, t, a, b: f"{t},{a},{'kM'[n > 20]}W,{b}")
    assert "'a unit' changes" in read_history([written(tmp_path, content)], plant()).warnings[0]


def test_a_full_name_still_reads_a_file_with_one_thing(tmp_path):
    path = written(tmp_path, table("time,meter id,a,b", lambda n, t, a, b: f"{t},71,{a},{b}"))
    assert read_history([path], plant(inputs=["71 a"], outputs=["71 b"])).recordings[0].y[:, 0].tolist() == B
    with pytest.raises(TwinpaceError, match="no column or tag is called '72 b'"):
        read_history([path], plant(inputs=["71 a"], outputs=["72 b"]))


def test_a_state_or_a_replaced_meter_does_not_part_a_series(tmp_path):
    content = table("time,mode,meter id,a,b", lambda n, t, a, b: f"{t},{['Eco', 'Boost'][n % 2]},{7 + n // 20},{a},{b}")
    history = read_history([written(tmp_path, content)], plant())
    assert history.recordings[0].y[:, 0].tolist() == B
    assert "'meter id' changes" in history.warnings[0]
    assert any("left out (text): mode" in note for note in history.account)


def test_files_of_one_value_each_are_named_after_themselves(tmp_path):
    one, other = table("time,Value", lambda n, t, a, b: f"{t},{a}"), table("time,Value", lambda n, t, a, b: f"{t},{b}")
    assert as_init_reads(written(tmp_path, one, "a.csv"), written(tmp_path, other, "b.csv"))[1] == {
        "a Value": A,
        "b Value": B,
    }


@pytest.mark.parametrize(
    ("head", "good", "bad"),
    [
        ("Status", "{ok}", "{down,fault}"),
        ("b_status", "192", "0"),
        ("Quality b", "0x402", "0x80000000"),
        ("b quality", "0", "2147483648"),
        ("Questionable", "False", "True"),
    ],
)
def test_a_status_column(tmp_path, head, good, bad):
    content = table(f"time;a;b;{head}", lambda n, t, a, b: f"{t};{a};{b};{bad if n == 1 else good}")
    np.testing.assert_array_equal(as_init_reads(written(tmp_path, content))[1]["b"], [B[0], np.nan, *B[2:]])


def test_quality_is_decided_by_the_whole_column(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_BLOCK", 4096)
    for flags, good in (([0] * 3000 + [192] * 10, 10), ([24] * 3010, 0), ([1] * 3010, 3010)):
        lines = [f"{UNIX + 300 * n:.0f},1,{n},{flag}" for n, flag in enumerate(flags)]
        path = written(tmp_path, "\n".join(["time,a,b,b quality", *lines]))
        assert np.isfinite(read_history([path], plant()).recordings[0].y).sum() == good


@pytest.mark.parametrize("order", [1, -1])
def test_times_that_lost_their_seconds_are_spread(tmp_path, order):
    lines = [
        f"{FIRST + timedelta(seconds=10 * n):%F %R},{A[n]},{B[n]}" for n in range(2 * (order > 0), 36 - 2 * (order < 0))
    ]
    history = read_history([written(tmp_path, "\n".join(["time,a,b", *lines[::order]]))], plant(sample_time="10s"))
    rows = ((history.recordings[0].time - UNIX) // 10).astype(int)
    assert (len(rows), history.recordings[0].y[:, 0].tolist()) == (34, [B[row] for row in rows])
    assert "cut to the whole minute" in history.warnings[0]


def test_dates_without_a_year_pass_the_new_year_and_a_leap_day(tmp_path):
    days = [datetime(2023, 12, 20) + timedelta(days=n) for n in range(90)]
    path = written(tmp_path, "time,a,b\n" + "".join(f"{day:%m/%d} 24:00:00,1,{n}\n" for n, day in enumerate(days)))
    history = read_history([path], plant(sample_time="1d"))
    assert history.recordings[0].y[:, 0].tolist() == list(range(90))
    assert "1999 is assumed" in history.warnings[0]
    known = read_history([path], plant(sample_time="1d", history={"start": "2023-12-20"})).recordings[0]
    assert known.time[0] == datetime(2023, 12, 21, tzinfo=UTC).timestamp()


AUTUMN = "time,a,b\n" + "".join(f"2024-10-27 {hour:02}:00,1,{n}\n" for n, hour in enumerate([0, 1, 2, 2, 3, 4]))
REFUSED = {
    "several series, or its times lack.*history.tag_column": table(
        "time,a,b", lambda n, t, a, b: f"{t},{a},{b}\n{t},{b},{a}"
    ),
    "The clocks went back that night. Set timezone": AUTUMN,
    "go back by twelve hours": "time,a,b\n" + "".join(f"2024-01-15 {n % 12 + 1}:00,1,{n}\n" for n in range(24)),
    "'When' looks like the time, but '2024-W03-1 22:00'": spelt("When,a,b", "%G-W%V-%u %R"),
    "'Time' looks like the time, but '00:00.0'": spelt("Time,a,b", "%M:%S.0"),
    "line 2: '2024-01-15 22h-23h' is not a time": spelt("Date,Time,a,b", "%F,%Hh-23h"),
    "line 38: a second header": spelt("time,a,b", "%F %T") + spelt("time,b,a", "%F %T", 3),
    "line 39: a second header": spelt("Title\n#time,a,b", "%F %T") + spelt("#time,c,a,b", "%F %T,1", 3),
    "times run across the columns": "Date," + ",".join(f"{h}:00" for h in range(24)) + f"\n2024-01-15{',1' * 24}" * 3,
    "'a' has values in MW and kW": table("time,tag,value,unit", lambda n, t, a, b: f"{t},a,{a},{'kM'[n > 9]}W"),
    "'time' is empty in the first rows": spelt("time,a,b", ""),
    "'0 min' in 'Time' is a time in no known form": wide("Time,a,b", lambda n, t: f"{5 * n} min"),
    "runs through the same period with other values": table("Tag: a\ntime,value", lambda n, t, a, b: f"{t},{a}")
    + table("Tag: b\ntime,value", lambda n, t, a, b: f"{t + STEP / 10},{b}"),
    "line 603: 'a' has decimals": "time,a,b\nDivisor,10,1\n"
    + "".join(f"{FIRST + n * STEP},{20 if n < 600 else 20.5},1\n" for n in range(700)),
    "'a' has values in k and no unit": table("time,a,b", lambda n, t, a, b: f"{t},{'1.2k' if n == 9 else 900},{b}"),
    "holds 2 files": zipped("a.csv", "b.csv"),
    "zip file is damaged": zipped("a.csv").replace(zipped("a.csv")[60:70], bytes(10)),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal(tmp_path, words):
    with pytest.raises(TwinpaceError, match=f"data.csv.*{words}"):
        as_init_reads(written(tmp_path, REFUSED[words]))


def test_the_settings_that_decide_repeated_times(tmp_path):
    def values(**changes):
        return (
            read_history([written(tmp_path, AUTUMN)], plant(sample_time="1h", **changes)).recordings[0].y[:, 0].tolist()
        )

    assert values(timezone="Europe/Rome") == [0, 1, 2, 3, 4, 5]
    assert values(history={"repeated_times": "first"}) == [0, 1, 2, 4, 5]
    assert values(history={"repeated_times": "last"}) == [0, 1, 3, 4, 5]


def test_two_changes_within_a_second_explain_themselves(tmp_path):
    seconds = [0, 40, 300, 300, 310, 555, 600]
    content = "time,a,b\n" + "".join(f"{UNIX + second:.0f},1,{n}\n" for n, second in enumerate(seconds))
    history = read_history([written(tmp_path, content)], plant())
    assert history.recordings[0].y[:, 0].tolist() == [0, 3, 6]
    assert any("too coarse" in warning for warning in history.warnings)


def test_each_file_has_its_own_zone(tmp_path):
    local = written(tmp_path, table("time,b", lambda n, t, a, b: f"{t + HOUR},{b}"), "plant.csv")
    for name, head, history in (
        ("Weather 1.csv", "time,a", {"timezones": {"weather*": "UTC"}}),
        ("w.csv", "time_utc,a", {}),
    ):
        weather = written(tmp_path, table(head, lambda n, t, a, b: f"{t},{a}"), name)
        (recording,) = read_history([local, weather], plant(timezone="Europe/Rome", history=history)).recordings
        assert (recording.time[0], recording.u[:, 0].tolist(), recording.y[:, 0].tolist()) == (UNIX, A, B)


def test_parquet_with_bytes_and_a_workbook_with_24_hours(tmp_path):
    odd = {"blob": [b"\xff\0"] * 36, "key": pyarrow.array([uuid.UUID(int=n).bytes for n in range(36)], pyarrow.uuid())}
    pyarrow.parquet.write_table(
        pyarrow.table({"time": TIMES, "a": A, "b": B, "list": [[1]] * 36} | odd), tmp_path / "p"
    )
    book = openpyxl.Workbook()
    book.active.append(["date", "time", "a", "b"])
    for row, (t, a, b) in enumerate(zip(TIMES, A, B, strict=True), start=2):
        book.active.append([t.date(), t.time(), a, b] if t.time() != time() else [FIRST.date(), 1, a, b])
        book.active.cell(row, 2).number_format = "h:mm" if row < 30 else "[h]:mm"
    book.save(tmp_path / "x.xlsx")
    for name in ("p", "x.xlsx"):
        times, signals = as_init_reads(tmp_path / name)
        assert (times[0], signals) == (UNIX, {"a": A, "b": B})


def test_a_dead_sensors_value_is_flagged_and_a_valve_at_its_stop_is_not(tmp_path):
    random = np.random.default_rng(0)
    outdoor, valve = random.normal(6, 9, 9000).round(1), np.clip(random.normal(20, 25, 9000), 0, 100).round()
    outdoor[4000:4070] = -39.9
    content = "time,a,b\n" + "".join(
        f"{UNIX + 300 * n:.0f},{a},{b}\n" for n, (a, b) in enumerate(zip(outdoor, valve, strict=True))
    )
    history = read_history([written(tmp_path, content)], plant())
    assert [warning[:60] for warning in history.warnings] == [
        "'a' has -39.9, which looks like a stand-in for missing, 70 t"
    ]
    assert history.recordings[0].u[4000, 0] == -39.9


def test_an_id_that_changes_beyond_the_rows_searched_draws_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(grouping, "_ROWS", 20)
    lines = [
        f"{t + timedelta(seconds=meter)},{meter},{a},{b}"
        for meter in (1, 2)
        for t, a, b in zip(TIMES, A, B, strict=True)
    ]
    history = read_history([written(tmp_path, "\n".join(["time,meter id,a,b", *lines]))], plant())
    assert "'meter id' changes" in history.warnings[0]
