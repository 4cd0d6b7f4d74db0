"""What is known of tags that are sent only on change, when their changes may have gone unheard."""

import math

from pydantic import BaseModel

from twinpace.gateway.readings import Delivery, Values


class Holding(BaseModel, ser_json_inf_nan="constants"):
    """All by signal. A held value is only as good as the certainty that its next change would have been heard."""

    lost: dict[int, float] = {}  # the plant's time after which the last value does not hold
    undated: Values = {}  # the present value, sent at an unknown time; it holds from the next time that is known
    stuck: dict[int, float] = {}  # the old stamp under which the present value was sent
    replayed: Values = {}  # what the broker is thought to retain
    unreliable: set[int] = set()  # last sent in a way that nobody keeps for us while we are away
    listened: float | None = None  # when we were last known to be listening, by this machine's clock

    def lose(self, signal: int, since: float) -> None:
        self.lost.setdefault(signal, since)

    def note(self, delivery: Delivery, values: Values) -> None:
        """Any delivery of these held values."""
        if delivery.kind != "standing":
            (self.unreliable.difference_update if delivery.reliable else self.unreliable.update)(values)
        elif not delivery.reliable:
            self.unreliable.update(values)
        if delivery.kind == "live":
            for signal, value in values.items():
                self.replayed.setdefault(signal, value)
                self.undated.pop(signal, None)

    def defer(self, delivery: Delivery, signal: int, value: float, last: float, since: float) -> bool:
        """Take a value that has neither a time nor a telling arrival. False if it is no news.

        ``last`` is the value that we hold, which was still true at ``since``.
        """
        present = self.undated.get(signal, math.nan if signal in self.lost else last)
        if delivery.kind == "standing":
            # Changes that were not retained leave an old value there. The broker's queue has told us of them.
            outdated = delivery.reliable and value == self.replayed.get(signal) and not math.isnan(present)
            self.replayed[signal] = value
            if outdated or value == present:
                return False
        if value != last:
            self.lose(signal, since)
        self.undated[signal] = value
        return True
