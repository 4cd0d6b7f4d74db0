"""What history files hold, before there is a plant.yaml; and the plant.yaml that reads them."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from statistics import median

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.history.columns import Request
from twinpace.history.names import folded, matches
from twinpace.history.read_report import ReadReport
from twinpace.history.reader import load
from twinpace.history.readings import HistoryFile
from twinpace.history.signal_stats import GOOD, SignalStats
from twinpace.settings.duration import format_duration
from twinpace.settings.history import HistorySettings

_ROUND_TIMES = [0.001, 0.01, 0.1, 0.2, 0.25, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800]
_ROUND_TIMES += [3600, 7200, 10800, 14400, 21600, 43200, 86400]
_ASSUMED_SAMPLE_TIME = 300.0


@dataclass(frozen=True)
class Survey:
    files: list[HistoryFile]
    signals: dict[str, SignalStats]
    account: ReadReport

    @property
    def time(self) -> list[str]:
        """The names of the first file's time columns."""
        header, columns = self.files[0].header, self.files[0].columns
        return [name for column in columns.time[:2] if (name := header.names[column])] or ["time"] * bool(columns.time)

    def sample_time(self, signals: Sequence[str]) -> float:
        """The usual spacing of the signals' readings, as a round number."""
        spacings = [spacing for name in signals if (spacing := self.signals[name].spacing(0.5))]
        if not self.time or not spacings:
            return _ASSUMED_SAMPLE_TIME
        spacing = median(sorted(spacings)[: len(spacings) // 2 + 1])
        if spacing >= 1 and abs(spacing - round(spacing)) < 1e-6 and 86400 % round(spacing) == 0:
            return float(round(spacing))
        return float(min(_ROUND_TIMES, key=lambda candidate: max(candidate / spacing, spacing / candidate)))

    def chosen(self, option: str, patterns: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
        """The signals that names or patterns stand for. A pattern passes over those that are ``taken``."""
        names, found = list(self.signals), []
        for given in patterns:
            for pattern in [given] if matches(given, [[name] for name in names]) else map(str.strip, given.split(",")):
                exact = [names[place] for place in matches(pattern, [[name] for name in names])]
                wild = folded(pattern).replace("[", "[[]")
                some = exact or [name for name in names if fnmatchcase(folded(name), wild) and name not in taken]
                if not some:
                    raise TwinpaceError(f"{option}: no signal matches '{pattern}'.{did_you_mean(pattern, names)}")
                found += some
        return list(dict.fromkeys(found))


def survey(paths: Sequence[Path], time: str | None, timezone: str | None, settings: HistorySettings) -> Survey:
    account, signals = ReadReport(), defaultdict[str, SignalStats](SignalStats)
    files = [HistoryFile(path, Request(None, time, timezone, settings)) for path in paths]
    for part in sorted((load(file, file.blocks(account)) for file in files), key=lambda part: part.earliest):
        part.files[0].describe(account)
        for name, series in part.series.items():
            signals[name].add(series)
    if not any(census.tally[GOOD] for census in signals.values()):
        raise TwinpaceError(f"{paths[0]} has no column or tag with numbers. Is this the right file?")
    return Survey(files, dict(signals), account)


def plant_yaml(
    found: Survey, name: str, inputs: Sequence[str], outputs: Sequence[str], sample_time: float | None, request: Request
) -> str:
    chosen = [*inputs, *outputs]
    step = format_duration(sample_time or found.sample_time(chosen or list(found.signals)))
    guessed = "" if found.time or sample_time else " (a guess: the data has no times)"
    lines = [f"name: {_quoted(name)}", f"sample_time: {step}  # readings are put on this grid{guessed}"]
    if found.time:
        time = _quoted(found.time[0]) if len(found.time) == 1 else f"[{', '.join(map(_quoted, found.time))}]"
        zone = f"timezone: {request.timezone}" if request.timezone else "# timezone: Europe/Berlin"
        lines += [f"time: {time}", f"{zone}  # of times written without an offset; UTC if left out"]
    for key, remark, own in (
        ("inputs", "What drives the plant: setpoints, loads, weather.", inputs),
        ("outputs", "What the model predicts.", outputs),
    ):
        lines += ["", f"# {remark}", f"{key}:", *(f"  - {_quoted(signal)}" for signal in own)]
    if rest := [signal for signal in found.signals if signal not in chosen]:
        lines += ["", "# Also in the data:", *(f"#  - {_quoted(signal)}" for signal in rest)]

    history = [
        f"  {key}: {value}"
        for key in ("decimal", "date_order", "encoding")
        if (value := getattr(request.settings, key))
    ]
    if (order := found.files[0].date_order) and not request.settings.date_order:
        history.append(f"  date_order: {order}  # for later files whose dates leave it open")
    for key in ("columns", "good_quality"):
        if values := getattr(request.settings, key):
            history.append(f"  {key}: [{', '.join(map(_quoted, values))}]")
    if stand_ins := {signal: values for signal in chosen if (values := found.signals[signal].stand_ins())}:
        history.append("  signals:  # these values look like a logger's codes for missing; remove any that is real")
        history += [f"    {_quoted(signal)}: {{missing: {values}}}" for signal, values in stand_ins.items()]
    lines += ["", "history:", *history] if history else []
    lines += ["", "# For a plant that follows a timetable:", "# calendar: [time_of_day, day_of_week]"] * bool(
        found.time
    )
    lines += ["", "# monitor:", "#   false_alarm_every: 365d"]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[^\W\d][\w.-]*", text) and text.lower() not in (
        "null",
        "true",
        "false",
        "yes",
        "no",
        "on",
        "off",
    )
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())
