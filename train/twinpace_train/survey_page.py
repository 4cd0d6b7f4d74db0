"""A page that plots each surveyed signal with its gaps, stand-ins and rests."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from twinpace import __version__
from twinpace.history.grid import MICRO
from twinpace.history.samples.suspicions import stand_ins
from twinpace.signals.arrays import TOO_LARGE, Flags, Floats, Integers
from twinpace.system.atomic import write_file
from twinpace_train.survey import Survey
from twinpace_train.templates import render
from twinpace_train.text_table import Table

MAX_PLOTS = 300
_WIDTH, _HEIGHT = 1000, 100
_REST = 12  # readings of one value in a row
_GAP = 1.5  # times the usual spacing, or for an irregular log times its usual longest silence

Span = tuple[int, int]  # the first column of pixels, and how many


@dataclass(frozen=True)
class Chart:
    name: str
    remarks: Sequence[str]
    path: str  # of the curve, in SVG's notation
    levels: list[str]  # at the top and at the bottom
    marks: dict[str, list[Span]]  # gaps, rests and stand-ins
    counts: dict[str, int]


def write_survey_page(
    path: Path, found: Survey, table: Table, remarks: dict[str, list[str]], first: Sequence[str] = ()
) -> None:
    """The signals in ``first`` come first."""
    pieces = [series.stamps for own in found.series.values() for series in own if len(series.stamps)]
    start, end = min(int(stamps[0]) for stamps in pieces), max(int(stamps[-1]) for stamps in pieces)
    names, zone = list(dict.fromkeys([*first, *found.signals])), found.request.timezone
    ticks = [
        f"{datetime.fromtimestamp(stamp / MICRO, ZoneInfo(zone) if zone else UTC):%Y-%m-%d %H:%M:%S}"
        if found.time
        else f"row {stamp:,.0f}"
        for stamp in np.linspace(start, end, 5)
    ]
    page = render(
        "survey.html",
        table=table,
        notes=found.report.lines(warn=False),
        warnings=found.report.lines(warn=True),
        charts=[chart(found, name, remarks[name], start, end) for name in names[:MAX_PLOTS]],
        unplotted=len(names[MAX_PLOTS:]),
        ticks=ticks,
        zone=(zone or "UTC") if found.time else "",
        width=_WIDTH,
        height=_HEIGHT,
        version=__version__,
    )
    write_file(path, page.encode())


def chart(found: Survey, name: str, remarks: Sequence[str], start: int, end: int) -> Chart:
    stamps, values = map(np.concatenate, zip(*found.series[name], strict=True))
    order, stats = np.argsort(stamps, kind="stable"), found.signals[name]
    stamps, values = stamps[order], values[order]

    def columns(times: Integers) -> Integers:
        return np.minimum((times - start) / max(end - start, 1) * _WIDTH, _WIDTH - 1).astype(np.int64)

    suspect = np.isin(values, [one.value for one in stand_ins(stats)]) | (np.abs(values) >= TOO_LARGE)
    present = np.concatenate([[start], stamps[~np.isnan(values)], [end]])
    spacing = stats.spacing(0.5 if stats.is_regular() else 0.95) * MICRO
    gaps = np.flatnonzero(np.diff(present) > _GAP * spacing)
    times, curve = stamps[keep := np.isfinite(values) & ~suspect], values[keep]
    changes = np.flatnonzero(np.diff(curve, prepend=np.nan, append=np.nan) != 0)
    rests = np.flatnonzero(np.diff(changes) >= _REST)
    marks = {
        "gaps": _spans(columns(present[gaps]), columns(present[gaps + 1])),
        "rests": _spans(columns(times[changes[rests]]), columns(times[changes[rests + 1] - 1])),
        "stand-ins": _spans(columns(stamps[suspect]), columns(stamps[suspect])),
    }
    counts = {"gaps": len(gaps), "rests": len(rests), "stand-ins": int(suspect.sum())}
    if not len(curve):
        return Chart(name, remarks, "", ["", ""], marks, counts)
    path = _path(columns(times), curve, np.append(True, np.diff(times) > _GAP * spacing))
    return Chart(name, remarks, path, [f"{curve.max():.7g}", f"{curve.min():.7g}"], marks, counts)


def _spans(firsts: Integers, lasts: Integers) -> list[Span]:
    edges = np.bincount(firsts, minlength=_WIDTH + 1) - np.bincount(lasts + 1, minlength=_WIDTH + 1)
    turns = np.flatnonzero(np.diff(np.cumsum(edges) > 0, prepend=False)).tolist()
    return [(first, after - first) for first, after in zip(turns[::2], turns[1::2], strict=True)]


def _path(columns: Integers, values: Floats, after_gap: Flags) -> str:
    """The lowest and the highest value in each column of pixels, so that no spike is lost."""
    span = float(values.max() - values.min())
    heights = np.round(_HEIGHT * (0.95 - 0.9 * ((values - values.min()) / span if span else 0.5 + 0 * values)), 1)
    starts = np.flatnonzero(np.diff(columns, prepend=-1))
    lows, highs = np.maximum.reduceat(heights, starts).tolist(), np.minimum.reduceat(heights, starts).tolist()
    return "".join(
        f"{'M' if lifted else 'L'}{column} {low:g}V{high:g}"
        for column, low, high, lifted in zip(columns[starts].tolist(), lows, highs, after_gap[starts], strict=True)
    )
