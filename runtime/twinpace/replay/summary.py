"""What a replay came to, in a few lines."""

from collections import Counter

import numpy as np

from twinpace.replay.trace import Trace
from twinpace.screening.screen import believed, scored
from twinpace.screening.status import MISSING, NAMES
from twinpace.signals.recording import Recording
from twinpace.signals.scores import RunningFit, held
from twinpace.twin import Twin

_SPOKEN = 6


class Summary:
    """Over consecutive pieces of one recording."""

    def __init__(self, twin: Twin) -> None:
        self.answered, self._signals = 0, twin.inputs + twin.outputs
        self._fit, self._last = RunningFit.empty(4, len(twin.outputs)), np.full((1, 2 * len(twin.outputs)), np.nan)
        self._verdicts, self._unbelieved, self._alarms = Counter[str](), Counter[str](), Counter[str]()

    def add(self, piece: Recording, trace: Trace) -> None:
        used = believed(piece, trace.status).y
        known = held(np.vstack([self._last, np.hstack([used, used - trace.slow])]))
        self._last, (level, error) = known[-1:], np.hsplit(known[:-1], 2)
        self._fit.add(scored(piece, trace.status), np.stack([trace.y, level, trace.slow + error, trace.slow]))
        self.answered += int(np.isfinite(trace.y[:, 0]).sum())
        self._verdicts.update(verdict.verdict for verdict in trace.verdicts)
        self._alarms.update(f"led by {alarm.signals[0].name}" for alarm in trace.alarms if alarm.state == "raised")
        rows, signals = np.nonzero(trace.status > MISSING)
        statuses = trace.status[rows, signals].tolist()
        self._unbelieved.update(f"{NAMES[s]} in {self._signals[i]}" for s, i in zip(statuses, signals, strict=True))

    def lines(self) -> list[str]:
        fits, lines = self._fit.fit(), []
        if (varies := np.isfinite(fits[0])).any():
            text = "FIT one step ahead {:.1f} (last measurement {:.1f}, slow + last error {:.1f}); free run {:.1f}."
            lines.append(text.format(*fits[:, varies].mean(axis=1)))
        counted = {"Not believed": self._unbelieved, "Alarms": self._alarms, "Verdicts": self._verdicts}
        for title, counts in counted.items():
            if counts:
                listed = [f"{count:,} {what}" for what, count in counts.most_common(_SPOKEN)]
                lines.append(f"{title}: {', '.join(listed)}{', and more' * (len(counts) > _SPOKEN)}.")
        return lines
