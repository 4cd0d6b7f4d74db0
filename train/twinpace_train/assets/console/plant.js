// A plant's charts. The server thins each period out, so every move asks for it anew.

const REFRESH = 60000;
let data, curves, period = {}, following = true, turn = 0;

const rowOf = (time) => (time - data.since) / data.sample_time;
const timeOf = (row) => data.since + row * data.sample_time;
const charts = new Charts({ paint, zoom: (from, to) => move(timeOf(from), timeOf(to)), choose: () => load() });

// Where a point stands for several samples, its lowest and highest value follow each other.
function curve({ low, high }) {
  return numbers(data.group > 1 ? low.flatMap((value, i) => [value, high[i]]) : low);
}

function reading(name, row, digits) {
  const [low, high] = ["low", "high"].map((end) => data.curves[name][end][Math.floor(row / data.group)]);
  return low === high ? figure(low, digits) : `${figure(low, digits)} to ${figure(high, digits)}`;
}

// One stand-in such as -9999 must not flatten the rest, so the axis reaches only so far beyond the expected curves.
function within([low, high], [least, most], reach) {
  return [Math.max(low, least - reach * (most - least)), Math.min(high, most + reach * (most - least))];
}

function paintStrips() {
  const batch = data.batch / data.sample_time;
  const verdictAt = (row) => data.verdicts.find(({ time }) => row <= rowOf(time) && row > rowOf(time) - batch);
  const spans = [...data.excluded.map((own) => [own, "faint", "not learnt from"]), ...data.alarms.map((own) => [own, "alarm", "alarm"])]
    .map(([{ since, until }, colour, text]) => ({ first: rowOf(since), last: rowOf(until ?? data.last), colour, text }));
  charts.chart("verdicts", {}, (plot) => {
    plot.frame([0, 1], [], []);
    for (const { time, verdict } of data.verdicts) plot.block(rowOf(time) - batch + 0.5, rowOf(time) + 0.5, verdict);
  }, (row) => verdictAt(row)?.verdict.replaceAll("_", " ") ?? "");
  charts.chart("alarms", {}, (plot) => {
    plot.frame([0, 1], [], []);
    plot.level(0, data.samples, 0.5, "rule");
    for (const { first, last, colour } of spans) plot.block(first - 0.5, last + 0.5, colour);
  }, (row) => spans.filter(({ first, last }) => first <= row && row <= last).map(({ text }) => text).join(", "));
  charts.chart("fit", { labelled: true }, (plot, ticks) => {
    const fits = data.verdicts.filter(({ fit }) => fit !== null).map(({ time, fit }) => [rowOf(time), Math.max(fit, 0)]);
    plot.frame([10 * Math.floor(Math.min(89, ...fits.map(([, fit]) => fit)) / 10), 100], ticks);
    for (const [row, fit] of fits) plot.level(row - batch, row, fit, "c4", 2.5);
    data.verdicts.forEach(({ time, version }, i) => {
      if (i && version !== data.verdicts[i - 1].version) plot.upright(rowOf(time) - batch, "ink", [2, 3]);
    });
  }, (row) => (verdictAt(row) ? `${figure(verdictAt(row).fit, 3)}, version ${verdictAt(row).version}` : ""));
}

function paint() {
  const { measured, predicted, free_run, lower, upper, measured_offset, lower_offset, upper_offset } = curves;
  const thinned = { group: data.group > 1 ? data.group / 2 : 1, labelled: true }, accuracy = data.accuracy;
  paintStrips();
  charts.chart("signal", thinned, measured && ((plot, ticks) => {
    const all = predicted ? plot.extent(measured, predicted, free_run) : plot.extent(measured);
    plot.frame(predicted ? within(all, plot.extent(lower, upper, free_run), 2) : all, ticks);
    if (predicted) {
      plot.band(lower, upper);
      plot.line(free_run, "c1");
      plot.line(predicted, "c0", 1.6);
    }
    plot.line(measured, "ink", 0.8);
  }), (row) => Object.entries({ measured: "measured", predicted: "predicted", free_run: "free run" })
    .filter(([name]) => curves[name]).map(([name, label]) => `${label} ${reading(name, row, 5)}`).join(", "));
  charts.chart("miss", thinned, predicted && ((plot, ticks) => {
    const interval = plot.extent(lower_offset, upper_offset);
    plot.frame(within(plot.extent(measured_offset, [0]), interval, 10), ticks);
    plot.band(lower_offset, upper_offset);
    plot.line(measured_offset, "ink", 0.7);
  }), (row) => reading("measured_offset", row, 2));
  const errors = accuracy && [accuracy.predicted, accuracy.free_run].map((own) => numbers(own.by_period));
  charts.chart("error", { group: accuracy?.period, labelled: true }, accuracy && ((plot, ticks) => {
    plot.frame([0, plot.extent(...errors)[1]], ticks);
    errors.forEach((values, i) => plot.line(values, `c${i}`, 1.8));
  }), (row) => errors.map((values, i) => `${["one step", "free run"][i]} ${figure(values[Math.floor(row / accuracy.period)], 3)}`).join(", "));
}

function summary({ accuracy, signal }) {
  if (!accuracy?.scored) return "";
  const [quick, slow] = [accuracy.predicted, accuracy.free_run].map((own) => figure(own.median_error, 3));
  return `In this period the median error of ${signal} is ${quick} one step ahead and ${slow} in a free run, in its own unit. `
    + `${(100 * accuracy.inside_interval).toFixed(1)} % of ${accuracy.scored.toLocaleString("en")} measurements lie inside the interval. A faulty sensor counts too.`;
}

async function load() {
  const mine = ++turn;
  try {
    const fresh = await ask({ signal: element("signal-name")?.value ?? "", ...period });
    if (mine !== turn) return;
    data = fresh;
  } catch (error) {
    return explain(`The charts are not up to date: ${error.message}`);
  }
  curves = Object.fromEntries(Object.entries(data.curves).map(([name, own]) => [name, curve(own)]));
  explain(data.why_missing);
  element("accuracy").textContent = summary(data);
  const axis = { segments: [{ row: 0, time: data.since }], samples: data.samples, sampleTime: data.sample_time, zone: data.timezone };
  charts.show(new Clock(axis), 0, data.samples - 1);
}

// The period stays within what there is. One that reaches the newest sample goes on following it.
function move(since, until, button) {
  if (!data) return;
  const span = Math.min(Math.max(until - since, 10 * data.sample_time), Math.max(data.last - data.first, data.sample_time));
  since = Math.max(data.first, Math.min(since, data.last - span));
  following = since + span >= data.last;
  period = following ? { since } : { since, until: since + span };
  for (const own of document.querySelectorAll("[data-days]")) own.setAttribute("aria-pressed", own === button);
  load();
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (!button || !data) return;
  const { days, since, until } = button.dataset, [first, last] = [timeOf(0), timeOf(data.samples - 1)];
  const shift = { earlier: [-0.5, -0.5], later: [0.5, 0.5], wider: [-0.5, 0.5] }[button.id];
  if (days) move(Number(days) ? data.last - days * Clock.DAY : data.first, data.last, button);
  if (shift) move(first + shift[0] * (last - first), last + shift[1] * (last - first));
  if (since) {
    move(Number(since) - data.batch, Number(until || data.last) + data.batch);
    element("charts").scrollIntoView({ behavior: "smooth" });
  }
  if (button.id === "as-shown") {
    const fields = element("exclude").elements;
    [fields.from.value, fields.until.value] = [first, last].map((time) => charts.clock.text(time).slice(0, 16).replace(" ", "T"));
  }
});
setInterval(() => following && charts.row === null && !document.hidden && load(), REFRESH);
load();
