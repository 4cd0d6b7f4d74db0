// Where ticks go and what they say. The horizontal axis counts rows, since recordings may lie far apart in time.

function roundStep(least) {
  const size = 10 ** Math.floor(Math.log10(least));
  return size * [1, 2, 5, 10].find((multiple) => multiple * size >= least);
}

function valueTicks(low, high, count) {
  const step = roundStep((high - low) / count), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function figure(value, digits = 5) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size >= 1e7 || (size > 0 && size < 1e-4) ? rounded.toExponential() : String(rounded);
}

class Clock {
  static DAY = 86400;
  static STEPS = [1, 5, 15, 60, 300, 900, 3600, 10800, 21600, 43200].concat([1, 2, 7, 14].map((d) => d * Clock.DAY));

  constructor({ segments, samples, sampleTime, zone }) {
    this.segments = segments.map((segment, i) => ({ ...segment, end: segments[i + 1]?.row ?? samples }));
    this.sampleTime = sampleTime;
    this.timed = segments[0].time !== null;
    // This locale writes ISO dates.
    this.format = new Intl.DateTimeFormat("sv-SE", { timeZone: zone, dateStyle: "short", timeStyle: "medium" });
  }

  text(time) {
    return this.format.format(time * 1000);
  }

  offset(time) {
    return Date.parse(this.text(time).replace(" ", "T") + "Z") / 1000 - Math.floor(time);
  }

  describe(row) {
    const segment = this.segments.findLast((candidate) => candidate.row <= row);
    const prefix = this.timed ? this.text(segment.time + (row - segment.row) * this.sampleTime) + ", " : "";
    return `${prefix}row ${row}`;
  }

  ticks(first, last, count) {
    if (!this.timed) return valueTicks(first, last, count).filter(Number.isInteger).map((row) => [row, `row ${row}`]);
    const least = ((last - first) * this.sampleTime) / count;
    const step = Clock.STEPS.find((candidate) => candidate >= least) ?? Math.ceil(least / 7 / Clock.DAY) * 7 * Clock.DAY;
    const ticks = [];
    for (const { row, end, time } of this.segments) {
      const [from, to] = [Math.max(first, row), Math.min(last, end - 1)].map((r) => time + (r - row) * this.sampleTime);
      if (from > to) continue;
      for (let local = Math.ceil((from + this.offset(from)) / step) * step; ; local += step) {
        const at = local - this.offset(local - this.offset(from));
        if (at > to) break;
        const [date, hour] = this.text(at).split(" ");
        const label = step >= Clock.DAY || hour === "00:00:00" ? date : hour.slice(0, step < 60 ? 8 : 5);
        const position = row + (at - time) / this.sampleTime;
        if (!ticks.length || position - ticks.at(-1)[0] >= (0.8 * (last - first)) / count) ticks.push([position, label]);
      }
    }
    return ticks;
  }
}
