"""What history files hold, before there is a plant.yaml."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import combinations
from pathlib import Path
from statistics import median_low

import numpy as np

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.history.grid import MICRO
from twinpace.history.names import NameIndex, folded, listing, stem
from twinpace.history.read_report import ReadReport
from twinpace.history.reader import describe_files
from twinpace.history.readings.file import HistoryFile, Series
from twinpace.history.readings.numbers import MAX_STATES
from twinpace.history.request import Request
from twinpace.history.samples.joining import Part, disagreements, load
from twinpace.history.samples.signal_stats import SignalStats
from twinpace.history.samples.suspicions import stand_ins
from twinpace.settings.history import Period, SignalSettings
from twinpace.settings.plant import Plant

_ROUND_TIMES = [0.001, 0.01, 0.1, 0.2, 0.25, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800]
_ROUND_TIMES += [3600, 7200, 10800, 14400, 21600, 43200, 86400]
_ASSUMED_SAMPLE_TIME = 300.0


@dataclass(frozen=True)
class Survey:
    request: Request
    files: list[HistoryFile]
    signals: dict[str, SignalStats]
    series: dict[str, list[Series]]  # from each file that has the signal
    states: dict[str, list[str]]  # the words of signals that have some without a number
    report: ReadReport

    @property
    def time(self) -> list[str]:
        """What to call the first file's time: its column, or those of its date and its clock."""
        if not (times := self.files[0].layout.times):
            return []
        columns = list(times[0].values())[: 2 if list(times[0])[:2] == ["date", "clock"] else 1]
        return [name for column in columns if (name := self.files[0].header.names[column])] or ["time"]

    def sample_time(self, signals: Sequence[str]) -> float:
        """The usual spacing of the signals' readings, as a round number."""
        spacings = [spacing for name in signals if (spacing := self.signals[name].spacing(0.5))]
        if not self.time or not spacings:
            return _ASSUMED_SAMPLE_TIME
        spacing = median_low(sorted(spacings)[: len(spacings) // 2 + 1])
        if spacing >= 1 and abs(spacing - round(spacing)) < 1e-3 and 86400 % round(spacing) == 0:
            return float(round(spacing))
        return float(min(_ROUND_TIMES, key=lambda candidate: max(candidate / spacing, spacing / candidate)))

    def sure_stand_ins(self, signal: str) -> list[float]:
        return [found.value for found in stand_ins(self.signals[signal]) if found.sure]

    def whole_plant(self) -> Plant:
        """Every signal with numbers as an output, read as init would have it. No model is made for such a plant."""
        names = [name for name, stats in self.signals.items() if stats["good"] or name not in self.states]
        signals = {name: SignalSettings(missing=tuple(own)) for name in names if (own := self.sure_stand_ins(name))}
        return Plant.model_construct(
            name="plant",
            sample_time=self.sample_time(names),
            inputs=(),
            outputs=tuple(names),
            time=(self.time[0], self.time[1]) if len(self.time) == 2 else next(iter(self.time), None),
            timezone=self.request.timezone,
            history=self.request.settings.model_copy(update={"signals": signals}),
        )

    def chosen(self, option: str, patterns: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
        """The signals that names or patterns stand for. A pattern passes over those that are ``taken``."""
        names, found = list(self.signals), []
        index = NameIndex([name, name.partition(",")[0]] for name in names)
        for given in patterns:
            for pattern in [given] if index.find(given) else map(str.strip, given.split(",")):
                wild = folded(pattern).replace("[", "[[]")
                some = [names[place] for place in index.find(pattern)]
                some = some or [name for name in names if fnmatchcase(folded(name), wild) and name not in taken]
                if not some:
                    raise TwinpaceError(f"{option}: no signal matches '{pattern}'.{did_you_mean(pattern, names)}")
                found += some
        return list(dict.fromkeys(found))


def survey(paths: Sequence[Path], request: Request, period: Period | None = None) -> Survey:
    report, files = ReadReport(), [HistoryFile(path, request) for path in paths]
    parts = [load(file, file.blocks(report), report) for file in files]
    describe_files(files, report)
    if period and not files[0].timed:
        raise TwinpaceError(f"{paths[0]}: --from and --until need times. Name the time column with --time.")
    start, until = (seconds * MICRO for seconds in period.seconds(request.timezone)) if period else (-np.inf, np.inf)
    signals, series = defaultdict[str, SignalStats](SignalStats), defaultdict[str, list[Series]](list)
    words, clashing = defaultdict[str, dict[str, str]](dict), _clashing(parts, report)
    for part in sorted(parts, key=lambda part: part.earliest):
        for own_name, (stamps, values) in part.series.items():
            reader, within = part.files[0].readers[own_name], slice(*np.searchsorted(stamps, (start, until)))
            name = f"{stem(part.files[0].path)} {own_name}" if own_name in clashing else own_name
            series[name].append(Series(stamps[within], values[within]))
            signals[name].add(series[name][-1])
            if reader.has_unknown_words:
                words[name] |= {folded(word): word for word in reader.words}
    if not any(stats["good"] for stats in signals.values()):
        cause = "no number between --from and --until" if period else "no column or tag with numbers"
        raise TwinpaceError(f"{paths[0]} has {cause}. Is this the right file?")
    # Text that never changes, or is always new, is no state of the plant.
    states = {name: list(own.values()) for name, own in words.items() if 1 < len(own) <= MAX_STATES}
    if texts := [name for name in words if name not in states and not signals[name]["good"]]:
        report.notes.append(f"left out (text): {listing(texts)}")
    for name in (name for name in words if name not in states and name not in texts):
        report.warnings.append(f"'{name}' has text that is taken as missing: {listing(words[name].values(), 3)}.")
    kept = {name: stats for name, stats in signals.items() if name not in texts}
    return Survey(request, files, kept, {name: series[name] for name in kept}, states, report)


def _clashing(parts: Sequence[Part], report: ReadReport) -> set[str]:
    """The names that stand for other signals in other files, such as 'Value' in an export of each."""
    clashing = set()
    for one, other in combinations(parts if parts[0].files[0].timed else (), 2):
        files, shared = (one.files[0], other.files[0]), one.series.keys() & other.series.keys()
        overlap = min(one.latest, other.latest) - max(one.earliest, other.earliest)
        alone = len(one.series) == len(other.series) == 1
        if alone and shared and overlap > 0.5 * (one.latest - one.earliest):
            same = np.intersect1d(one.series[min(shared)].stamps, other.series[min(shared)].stamps).size
            clashing |= shared if not same else set()
        if not (names := disagreements(one, other)):
            continue
        if alone or all(file.long for file in files) or one.series.keys() != other.series.keys():
            clashing |= set(names)
        else:
            report.warnings.append(
                f"{files[0].path.name} and {files[1].path.name} have other values at the same times, so they are "
                f"separate recordings. To use them side by side, name signals as in '{stem(files[0].path)} {names[0]}'."
            )
    return clashing
