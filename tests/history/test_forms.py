"""An ordinary file gives the same result as a clean one."""

import gzip
import io
from datetime import timedelta, timezone

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.history.files import NAMES, TIMES, VALUES, assert_reads_as, read, rows, text


def comma(value):
    return str(value).replace(".", ",")


def long(order=slice(None), quality=None):
    lines = [
        [name, row[0], value, *([quality] if quality else [])]
        for row in rows()
        for name, value in zip(NAMES[1:], row[1:], strict=True)
    ]
    return sorted(lines, key=lambda line: line[0]) if order == "by tag" else lines[order]


FORMS = {
    **{
        name: text().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "gzip": gzip.compress(text().encode("utf-16")),
    "windows": text(ending="\r\n"),
    "mac": text(ending="\r"),
    "no last ending": text()[:-1],
    **{f"delimiter {mark!r}": text(delimiter=mark) for mark in (";", "\t", "|", ", ", " ", "    ")},
    "decimal commas": text(rows(number=comma), delimiter=";"),
    "decimal commas between spaces": text(rows(number=comma), delimiter="  "),
    "quoted decimal commas": text(rows(number=lambda value: f'"{comma(value)}"')),
    "thousands": text(rows(number=lambda value: f'"{value:,.2f}"')),
    "german thousands": text(
        rows(number=lambda value: f"{value:_.2f}".replace(".", ",").replace("_", ".")), delimiter=";"
    ),
    "french thousands": text(
        rows(number=lambda value: f"{value:,.2f}".replace(",", "\u202f").replace(".", ",")), delimiter=";"
    ),
    "swiss thousands": text(rows(number=lambda value: f"{value:,.2f}".replace(",", "'")), delimiter=";"),
    "three decimals": text(rows(number="{:.3f}".format), delimiter="\t"),
    "scientific": text(rows(number="{:+.8E}".format)),
    "typographic minus": text(rows(number=lambda value: str(value).replace("-", "−"))),
    "minus as brackets": text(rows(number=lambda value: f"({-value})" if value < 0 else str(value))),
    "units in cells": text(rows(number="{} °C".format)),
    "all quoted": text([[f'"{cell}"' for cell in row] for row in rows()], [f'"{name}"' for name in NAMES]),
    "titles": "Boiler house, north\nExported,2025-04-01 10:00\nInterval,60\n\n" + text(),
    "padded title": "Boiler house,,,\n,,,\n" + text(),
    "excel's sep line": "sep=;\n" + text(delimiter=";"),
    "comments": "# made by a logger, version 2\n" + text(rows()[:9]) + "# restarted, 3\n" + text(rows()[9:], None),
    "header behind a hash": "# " + text(),
    "units row": text([["", "m³/h", "kW", "°C"], *rows()]),
    "units in names": text(header=["time (UTC)", "flow [m³/h]", "Wärme(kW)", "outlet [ °C]"]),
    "unit on a second line of the cell": text(header=["time", '"flow\n[m³/h]"', "Wärme", "outlet"]),
    "group row above": ",Primary,,Secondary\n" + text(),
    "case and spaces": text(header=[" TIME", "Flow ", " WÄRME ", "Outlet"]),
    "trailing separators": text(ending=";\n", delimiter=";"),
    "trailing separators in data only": text([[*row, ""] for row in rows()]),
    "blank rows": text([*rows()[:5], [""], [""] * 4, *rows()[5:], [""] * 4]),
    "footer": text([*rows(), ["Average", "1", "2", "3"], ["60 rows exported"]]),
    "header again": text(rows()[:30]) + text(rows()[30:]),
    "other columns": text([[str(n), *row, '"a, ""b"""'] for n, row in enumerate(rows())], ["", *NAMES, "remark"]),
    "another name for time": text(header=["Zeitstempel", *NAMES[1:]]),
    "newest first": text(rows()[::-1]),
    "shuffled": text(rows()[::2] + rows()[1::2]),
    "duplicates": text(rows()[:20] + rows()[10:]),
    "jitter": text(rows(lambda moment: (moment + timedelta(seconds=moment.hour * 3 - 30)).isoformat())),
    "date and time apart": text(rows("%d.%m.%Y,%H:%M"), ["Date", *NAMES]),
    "date, time and PM between spaces": text(rows("%m/%d/%Y %I:%M %p"), delimiter=" "),
    "long": text(long(), ["tag", "time", "value"]),
    "long, by tag": text(long("by tag", "192"), ["TagName", "Timestamp", "Value", "Quality"], ";"),
    "long, newest first": text(long(slice(None, None, -1), "Good"), ["entity_id", "last_changed", "state", "status"]),
    "long, without a header": text(long(), None),
    "influx": "#datatype,string,long,dateTime,dateTime,double,string\n"
    + text(
        [["", "r", "0", "2025-01-01T00:00:00Z", t, v, n] for n, t, v in long()],
        ["", "result", "table", "_start", "_time", "_value", "_field"],
    ),
}
TIME_FORMS = [
    *(
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y-%m-%d %H:%M:%S UTC",
    ),
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H.%M.%S", "%-m/%-d/%y %-I:%M:%S %p", "%H:%M %d.%m.%Y"),
    *("%d-%b-%y %H:%M:%S", "%B %-d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%d. Mär %Y %H:%M"),
    lambda moment: moment.astimezone(timezone(timedelta(hours=-3.5))).isoformat(),
    lambda moment: f"{moment.timestamp():.0f}",
    lambda moment: f"{moment.timestamp() * 1e3:.0f}",
    lambda moment: f"{moment.timestamp():.0f}000000000",
    lambda moment: f"{moment.timestamp() / 86400 + 25569:.10f}".replace(".", ","),
]


@pytest.mark.parametrize("form", FORMS)
def test_a_form(tmp_path, form):
    history = read(tmp_path, FORMS[form])
    assert_reads_as(history)
    assert not history.warnings


@pytest.mark.parametrize("form", TIME_FORMS)
def test_a_way_to_write_times(tmp_path, form):
    assert_reads_as(read(tmp_path, text(rows(form), delimiter=";")))


@pytest.mark.parametrize(
    ("encoding", "names"), [("cp1251", ["Расход", "Мощность"]), ("cp1250", ["Průtok", "Moc cieplna ż"])]
)
def test_the_plants_names_tell_code_pages_apart(tmp_path, encoding, names):
    assert_reads_as(read(tmp_path, text(header=["time", *names, "outlet"]).encode(encoding), inputs=names))


def test_names_may_be_numbers_or_come_from_the_settings(tmp_path):
    assert_reads_as(
        read(
            tmp_path,
            text([row[1:] for row in rows()], ["101", "1.10", "7"]),
            time=None,
            inputs=["101", "1.10"],
            outputs=["7"],
        )
    )
    assert_reads_as(read(tmp_path, text(header=None), history={"columns": NAMES}))


def test_two_header_rows_name_columns_together(tmp_path):
    content = "time,Pump,,Boiler\n" + text(header=["", "flow", "power", "power"])
    assert_reads_as(read(tmp_path, content, inputs=["Pump flow", "Pump power"], outputs=["Boiler power"]))


def test_without_times_rows_are_samples_and_a_time_column_draws_a_warning(tmp_path):
    body = [row[1:] for row in rows()]
    assert_reads_as(
        read(
            tmp_path, text([*body[:7], [""], NAMES[1:], *body[7:], ["Total", "1", "2"], [""] * 3], NAMES[1:]), time=None
        )
    )
    assert "Name it with 'time:'" in read(tmp_path, text(), time=None).warnings[0]


def test_excel_and_parquet(tmp_path):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["About this export"])
    sheet = book.create_sheet()
    for row in [
        ["Boiler house"],
        NAMES,
        *([moment.replace(tzinfo=None), *row] for moment, row in zip(TIMES, VALUES.tolist(), strict=True)),
    ]:
        sheet.append(row)
    book.save(stream)
    assert_reads_as(read(tmp_path, stream.getvalue()))
    frame = pd.DataFrame(VALUES, pd.DatetimeIndex(TIMES, name="time").tz_convert("Europe/Rome"), NAMES[1:])
    assert_reads_as(read(tmp_path, frame.to_parquet()))


@pytest.mark.parametrize(
    "word", ["", "Bad Data", "I/O Timeout", "unavailable", "#N/A", "NaN", "-", "-9999", "3.4028235E38", "inf"]
)
def test_a_word_or_stand_in_means_missing(tmp_path, word):
    body, expected = rows(), VALUES.copy()
    body[0][1] = body[7][3] = word
    expected[0, 0] = expected[7, 2] = np.nan
    history = read(tmp_path, text(body), history={"missing": [-9999]})
    assert_reads_as(history, expected)
    assert "values missing from the samples: 2" in history.account
    assert not history.warnings


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("quality", "192", "0"), ("Validity", "1", "2"), ("status", "Good", "Bad_CommFailure")]
)
def test_bad_quality_means_missing(tmp_path, name, good, bad):
    lines, expected = long(quality=good), VALUES.copy()
    lines[4][3], expected[1, 1] = bad, np.nan
    assert_reads_as(read(tmp_path, text(lines, ["tag", "time", "value", name])), expected)
    wide = [[*row, bad if number == 1 else good] for number, row in enumerate(rows())]
    assert_reads_as(read(tmp_path, text(wide, [*NAMES, f"Wärme {name}"])), expected)


def test_files_join_in_time_or_by_column_and_others_stay_apart(tmp_path):
    body = rows()
    assert_reads_as(read(tmp_path, text(body[25:], delimiter=";"), text(body[:30])))
    columns = [
        text([[row[0], row[c]] for row in part], ["time", NAMES[c]]) for c in (1, 2, 3) for part in (body[:9], body[9:])
    ]
    assert_reads_as(read(tmp_path, *columns))
    assert [len(r) for r in read(tmp_path, text(body[:20]), text(body[30:])).recordings] == [20, 30]
    assert [len(r) for r in read(tmp_path, text(), text(rows(number=lambda value: str(value + 9)))).recordings] == [
        60,
        60,
    ]


def test_tags_at_a_slower_rate_or_on_change_are_held_and_the_plant_remembers_it(tmp_path):
    expected = VALUES.copy()
    changes = np.array([0, 1, 5, 6, 7, 19, 21, 40, 58])
    expected[:, 0], expected[:, 1] = (
        VALUES[np.arange(60) // 4 * 4, 0],
        VALUES[changes[np.searchsorted(changes, range(60), "right") - 1], 1],
    )
    lines = [line for n, line in enumerate(long()) if n % 3 == 2 or n % 12 == 0 or (n % 3 == 1 and n // 3 in changes)]
    history = read(tmp_path, text(lines, ["tag", "time", "value"]))
    assert_reads_as(history, expected)
    assert history.plant.history.signals["flow"].max_age == 4 * 3600
    assert "values held from an earlier reading: 96" in history.account


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("start", ["2025-03-29", "2025-10-25"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("is_long", [False, True])
def test_local_times_pass_through_both_changes_of_the_clocks(tmp_path, minutes, start, order, is_long):
    times = pd.date_range(start, periods=200, freq=f"{minutes}min", tz="Europe/Berlin")
    body = [[f"{moment:%Y-%m-%d %H:%M}", *[str(n)] * 3] for n, moment in enumerate(times)][::order]
    content = (
        text([[name, *row[:2]] for row in body for name in NAMES[1:]], ["tag", "time", "value"])
        if is_long
        else text(body)
    )
    (recording,) = read(tmp_path, content, timezone="Europe/Berlin", sample_time=f"{minutes}min").recordings
    assert recording.time.tolist() == [moment.timestamp() for moment in times]
    assert recording.y[:, 0].tolist() == list(range(200))


def test_a_faster_file_is_sampled_without_looking_ahead(tmp_path):
    body = [[f"2025-03-11 {minute // 60:02}:{minute % 60:02}", *[str(minute)] * 3] for minute in range(3, 200, 7)]
    assert read(tmp_path, text(body)).recordings[0].y[:, 0].tolist() == [59, 115, 178, 199]
