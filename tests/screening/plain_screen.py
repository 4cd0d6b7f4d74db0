"""Screening's rules in plain Python, with an object for each signal, as docs/screening.md words them."""

from functools import reduce
from math import gcd, inf, isnan, nan

from twinpace.screening.odd_values import NINES, REGISTER_ENDS
from twinpace.screening.units import CONVERSIONS


class Signal:
    def __init__(self, limits, i, output):
        vars(self).update({name: values[i] for name, values in limits.habits._asdict().items()})
        vars(self).update({name: values[i] for name, values in limits._asdict().items() if name != "habits"})
        self.output, self.status, self.seen_status = output, "ok", "ok"
        self.ok = self.seen = nan
        self.changed = self.wrong = self.small = False
        self.stride = self.repeats = self.lonely = self.parked = self.strange = 0
        self.levels = []

    def beyond(self, x):
        return max(self.low - x, x - self.high)

    def rest_allowed(self):
        since = max(len(self.levels) // 32 - 1, 0) * 32
        divisor = reduce(gcd, [round(abs(x) / self.quantum) for x in self.levels[since:]], int(self.coarsest))
        step = divisor * self.quantum * (divisor > 1 and divisor * self.quantum > 1.5 * self.resolution)
        step *= bool(self.levels)
        return inf if 3 * step >= self.span else self.longest_rest * (1 + (3 * step / self.usual_step) ** 2)

    def lifeless(self, x):
        return self.odd_zero and not self.small and (x == 0 if self.may_stop else x <= self.span / 10)

    def other_unit(self, x):
        return any(
            low <= x <= high
            or (
                fits and self.beyond(x) > self.span / 2 and abs((x - c.offset) / c.factor - self.ok) < abs(self.ok) / 10
            )
            for c, (low, high), fits in zip(CONVERSIONS, self.wrong_units, self.convertible, strict=True)
            if c.factor >= 1 or not self.small
        )

    def borne_out(self, x, signals):
        others, stopped = [s for s in signals if s is not self], x == 0 and self.may_stop
        partners = [s for s in others if s.parked and s.seen == 0 and s.may_stop and s.output != self.output]
        moved = [s for s in others if s.output and s.status == "ok" and not s.parked]
        moved = [s for s in moved if 0 < s.strange <= self.parked + 12]
        if not self.output:
            return bool(moved or (stopped and partners))
        everything = all(s.seen == 0 for s in others if s.output and s.may_stop)
        return stopped and (everything or bool(partners) or any(s.ok < s.low for s in moved))

    def judge(self, x, signals):
        distance, first, code = self.beyond(x), isnan(self.ok), abs(x) in NINES + REGISTER_ENDS
        far, limit, step = distance > self.far, max(self.jump, self.stride), inf if first else abs(x - self.ok)
        jump, leap = far if first else step > limit, step > self.span / 10
        open_side = distance > 0 and not self.declared[int(x > self.high)]
        abrupt, plausible = open_side and leap and step > distance / 2, self.lowest <= x <= self.highest
        if (abrupt and code and far) if plausible else abs(x) in NINES:
            self.parked = 0
            return "stand-in"
        later = [s for s in signals if s.output and s.status == "ok" and not s.parked and 0 < s.strange <= self.strange]
        followed = later and self.wrong and self.strange <= 12 and not (self.output or far)
        if not plausible or (abrupt and x and (self.wrong or self.other_unit(x)) and not followed):
            self.strange = self.strange * self.wrong + 1
            self.parked, self.wrong = 0, self.wrong or plausible or (self.seen_status == "implausible" and self.changed)
            return "implausible"

        odd = code or (jump and (self.output or far))
        odd = jump and distance > 10 * self.span if self.stepped else odd and self.rest_allowed() < inf
        stays = not self.changed or (self.lifeless(x) and self.lifeless(self.seen))
        arrives = int(leap and (self.lifeless(x) or (open_side and odd)))
        self.parked = self.parked + bool(self.parked) if stays else arrives
        load_stops = not self.output and x == 0 and self.may_stop
        if stays and self.parked and not self.borne_out(x, signals) and not load_stops:
            return "stand-in"
        confirmed = stays or (self.seen_status == "spike" and abs(x - self.seen) <= max(limit, distance / 2))
        back = distance <= 0 and not self.parked and (self.status != "ok" or self.beyond(self.ok) > 0)
        if (self.parked or (jump and (self.output or far))) and not confirmed and not back:
            return "spike"

        may_freeze = self.output or (not self.stepped and distance <= 0 and self.lonely >= 2)
        if self.changed:
            self.levels.append(x)
        elif may_freeze and x not in (0, *self.end_stops) and self.repeats > self.rest_allowed():
            return "frozen"
        self.stride *= 0.995
        if step <= limit:
            self.stride = max(self.stride, 2 * step)
        elif jump and confirmed:
            self.stride = 1.5 * (limit or step)
        self.ok, self.wrong, self.small = x, self.wrong and x == 0, self.small or 0 < abs(x) < self.span / 10
        self.strange = (self.strange + 1) * (distance > self.span / 10)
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
