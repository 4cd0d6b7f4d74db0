"""Whether a file's dates have the day, the month or the year first."""

import numpy as np

from twinpace.history.text.calendar_text import ORDERS, Moments
from twinpace.signals.arrays import Integers


class DateOrder:
    """Narrows the orders down as it is shown dates that can be read in more than one way."""

    def __init__(self) -> None:
        self.possible = set(ORDERS)
        self._dates: list[Integers] = []  # as written

    @property
    def needed(self) -> bool:
        return bool(self._dates)

    def look_at(self, moments: Moments) -> None:
        if not (open_rows := moments.parsed & (moments.fixed < 0)).any():
            return
        exist = {order: moments.days(order)[1][open_rows] for order in sorted(self.possible)}
        possible = {order for order in moments.orders & self.possible if exist[order].all()}
        # With no reading left, the one that fits most is kept, so that the error names a line that is really odd.
        self.possible = possible or {max(exist, key=lambda order: exist[order].sum())}
        dates = moments.date[open_rows]
        self._dates.append(dates[np.append(True, (dates[1:] != dates[:-1]).any(axis=1))])

    def decided(self, configured: str | None, known_day: int | None) -> str | None:
        """``known_day``, in days since 1970, is one of the file's days as another column gives it."""
        moments = Moments.of(np.unique(np.vstack(self._dates), axis=0), None)
        days = {order: moments.days(order)[0] for order in sorted(self.possible)}
        if len({own.tobytes() for own in days.values()}) == 1:
            return next(iter(days))
        if configured in days:
            return configured
        fitting = [order for order, own in days.items() if known_day is not None and known_day in own]
        if len(fitting) != 1:  # days that follow one another in one reading are a month or a year apart in the others
            fitting = [order for order, own in days.items() if len(own) > 1 and np.diff(np.sort(own)).max() < 20]
        return fitting[0] if len(fitting) == 1 else None
