"""Screening's rules in plain Python, with an object for each signal, as docs/screening.md words them."""

from functools import reduce
from math import gcd, inf, isnan, nan

from twinpace.screening.rules import NINES, REGISTER_ENDS


class Signal:
    def __init__(self, limits, i, output):
        vars(self).update({name: values[i] for name, values in limits.habits._asdict().items()})
        vars(self).update({name: values[i] for name, values in limits._asdict().items() if name != "habits"})
        self.output, self.span = output, self.high - self.low
        self.status = self.seen_status = "ok"
        self.ok = self.seen = nan
        self.changed = self.parked = False
        self.stride = self.repeats = self.lonely = self.wrong = 0
        self.levels = []

    def beyond(self, x):
        return max(self.low - x, x - self.high)

    def rest_allowed(self):
        since = max(len(self.levels) // 32 - 1, 0) * 32
        divisor = reduce(gcd, [round(abs(x) / self.quantum) for x in self.levels[since:]], int(self.coarsest))
        step = divisor * self.quantum * (divisor > 1 and divisor * self.quantum > 1.5 * self.resolution)
        step *= bool(self.levels)
        return inf if 3 * step >= self.span else self.longest_rest * (1 + (3 * step / self.usual_step) ** 2)

    def borne_out(self, x, signals):
        others, stopped = [s for s in signals if s is not self], x == 0 and self.may_stop
        if self.output and (x != 0 or not any(s.output for s in others)):
            return stopped
        witnesses = [s for s in others if s.output and s.status == "ok" and not s.parked and s.span]
        return (stopped and any(s.parked and s.seen == 0 and s.may_stop for s in others)) or any(
            (s.low - s.ok if self.output else s.beyond(s.ok)) > s.span / 10 for s in witnesses
        )

    def judge(self, x, signals):
        if not self.lowest <= x <= self.highest:
            self.parked, self.wrong = False, self.wrong + 1
            return "stand-in" if abs(x) in NINES else "implausible"
        outside, far, first = self.beyond(x) > 0, self.beyond(x) > self.far, isnan(self.ok)
        limit, step = max(self.jump, self.stride), inf if first else abs(x - self.ok)
        jump, guess = far if first else step > limit, outside and not self.declared
        code = guess and abs(x) in NINES + REGISTER_ENDS
        leap, lively = step > self.span / 10, self.output and not self.stepped
        if self.changed:
            self.parked = guess and jump and (far or lively) and self.rest_allowed() < inf
            self.parked |= leap and (code or (x == 0 and self.odd_zero))
        if self.parked and code:
            return "stand-in"
        in_band = any(low <= x <= high for low, high in self.wrong_units)
        if guess and leap and (first or self.beyond(self.ok) <= self.far) and (in_band or (far and self.wrong >= 3)):
            self.parked, self.wrong = False, self.wrong + 1
            return "implausible"
        if self.parked and not self.changed and not self.borne_out(x, signals):
            return "stand-in"
        same_side = first or (x - self.ok) * (self.seen - self.ok) >= 0
        confirmed = not self.changed or (self.seen_status == "spike" and same_side)
        back = not outside and not self.parked and (self.status != "ok" or self.beyond(self.ok) > 0)
        if (self.parked or (jump and (self.output or far))) and not confirmed and not back:
            return "spike"
        may_freeze = self.output or (not self.stepped and not outside and self.lonely >= 2)
        if self.changed:
            self.levels.append(x)
        elif may_freeze and x not in (0, *self.end_stops) and self.repeats > self.rest_allowed():
            return "frozen"
        self.stride *= 0.995
        if step <= limit:
            self.stride = max(self.stride, 2 * step)
        elif jump and confirmed:
            self.stride = 1.5 * (limit or step)
        self.ok, self.wrong = x, self.wrong * (x == 0)
        return "ok"


def statuses(limits, recording):
    count = recording.u.shape[1]
    signals = [Signal(limits, i, i >= count) for i in range(len(limits.jump))]
    inputs, outputs, rows = signals[:count], signals[count:], []
    for u, y in zip(recording.u.tolist(), recording.y.tolist(), strict=True):
        for group, values in ((inputs, u), (outputs, y)):
            moving = [sum(s.changed for s in g) / max(len(g) - (g is group), 1) for g in (inputs, outputs)]
            for signal, x in zip(group, values, strict=True):
                signal.changed = abs(x) < 1e30 and x != signal.seen
                if not abs(x) < 1e30:
                    signal.status = "missing"
                    continue
                signal.repeats = 0 if signal.changed else signal.repeats + min(max(moving), 1)
                signal.lonely = 0 if signal.changed else signal.lonely + (min(moving[0], 1) if count > 1 else 1)
                signal.status = signal.seen_status = signal.judge(x, signals)
                signal.seen = x
        rows.append([signal.status for signal in signals])
    return rows
