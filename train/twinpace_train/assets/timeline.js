// The charts that share the time axis, and the controls that move it.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const clock = new Clock(data);
const view = { first: 0, last: Math.max(data.samples - 1, 1) };
const pointer = { row: null, anchor: null };
let curves, misses, pending = false;

async function unpack() {
  const text = atob(data.packed), packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4, bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < 4; plane++) {
    for (let i = 0; i < count; i++) bytes[4 * i + plane] = planes[plane * count + i];
  }
  const values = new Float32Array(bytes.buffer);
  return Array.from({ length: count / data.points }, (_, i) => values.subarray(i * data.points, (i + 1) * data.points));
}

function chosenOutput() {
  const start = 5 * element("output").selectedIndex;
  return curves.slice(start, start + 5);
}

function chooseOutput() {
  const [measured, predicted, , lower, upper] = chosenOutput();
  misses = [measured, lower, upper].map((values) => values.map((value, i) => value - predicted[i]));
}

function chart(id, labelled, paint, describe) {
  const plot = new Plot(element(id), view, data.group, labelled);
  paint(plot, clock.ticks(view.first, view.last, Math.max(2, plot.width / 100)));
  for (const { row } of data.segments.slice(1)) plot.upright(row - 0.5, "muted");
  for (const { row } of data.marks) plot.upright(row - 0.5, "ink", [2, 3]);
  for (const row of [pointer.row, pointer.anchor]) if (row !== null) plot.upright(row, "muted");
  const point = Math.floor(pointer.row / data.group);
  const batch = data.batches.find(({ first, last }) => first <= pointer.row && pointer.row <= last);
  element(`${id}-value`).textContent = pointer.row === null ? "" : describe(point, batch);
}

function controlChart(id, index) {
  const ratios = curves.at(index - 2);
  const scored = data.batches
    .filter(({ first, last, scores }) => scores[index] !== null && last >= view.first && first <= view.last)
    .map(({ first, last, scores }) => [first, last, Math.log10(Math.max(scores[index], 1e-3))]);
  const paint = (plot, ticks) => {
    let [low, high] = plot.extent(ratios);
    for (const [, , score] of scored) [low, high] = [Math.min(low, score - 0.1), Math.max(high, score + 0.1)];
    [low, high] = [Math.min(low, -1), Math.max(high, 1)];
    plot.frame([low, high], ticks, valueTicks(low, high, 5).filter(Number.isInteger), (power) => figure(10 ** power));
    plot.line(ratios, "faint");
    plot.level(view.first, view.last, 0, "plant_changed", 1, [5, 4]);
    for (const [first, last, score] of scored) plot.level(first, last, score, "c4", 2.5);
  };
  chart(id, index === 1, paint, (i, batch) => `sample ${figure(10 ** ratios[i], 2)}, batch ${figure(batch?.scores[index], 3)}`);
}

function draw() {
  const [measured, predicted, slow, lower, upper] = chosenOutput();
  const weights = curves.slice(-2 - data.members, -2);
  chart("verdicts", false, (plot) => {
    plot.frame([0, 1], [], []);
    for (const { first, last, kind } of data.batches) plot.block(first - 0.5, last + 0.5, kind);
  }, (_, batch) => batch?.heading ?? "");
  chart("alarms", false, (plot) => {
    plot.frame([0, 1], [], []);
    for (const { first, last } of data.alarms) plot.block(first - 0.5, last + 0.5, "alarm");
  }, () => (data.alarms.some(({ first, last }) => first <= pointer.row && pointer.row <= last) ? "up" : ""));
  chart("signal", true, (plot, ticks) => {
    plot.frame(plot.extent(measured, predicted, slow), ticks);
    plot.band(lower, upper);
    plot.line(slow, "c1");
    plot.line(predicted, "c0", 1.6);
    plot.line(measured, "ink", 0.8);
  }, (i) => `measured ${figure(measured[i])}, predicted ${figure(predicted[i])}, free run ${figure(slow[i])}`);
  chart("miss", false, (plot, ticks) => {
    plot.frame(plot.extent(misses[0]), ticks);
    plot.band(misses[1], misses[2]);
    plot.line(misses[0], "ink", 0.7);
  }, (i) => `${figure(misses[0][i], 2)}, interval ${figure(misses[1][i], 2)} to ${figure(misses[2][i], 2)}`);
  chart("weights", false, (plot, ticks) => {
    plot.frame([0, 1], ticks, [0, 0.5, 1]);
    weights.forEach((weight, member) => plot.line(weight, `c${member % 8}`, 1.3));
  }, (i) => weights.flatMap((weight, m) => (weight[i] >= 0 ? [`${m + 1}: ${weight[i].toFixed(2)}`] : [])).join(", "));
  controlChart("errors", 0);
  controlChart("inputs", 1);
  element("moment").textContent = pointer.row === null ? "" : clock.describe(pointer.row);
}

function redraw() {
  if (pending) return;
  pending = true;
  requestAnimationFrame(() => {
    pending = false;
    draw();
  });
}

function show(first, last) {
  const end = Math.max(data.samples - 1, 1), span = Math.min(Math.max(last - first, 10 * data.group), end);
  view.first = Math.max(0, Math.min((first + last - span) / 2, end - span));
  view.last = view.first + span;
  redraw();
}

function rowAt(event) {
  const share = Math.max(0, Math.min(1, (event.offsetX - LEFT) / (event.target.clientWidth - LEFT - RIGHT)));
  return Math.round(view.first + share * (view.last - view.first));
}

function listen() {
  const moves = { earlier: [-0.5, -0.5], later: [0.5, 0.5], closer: [0.25, -0.25], wider: [-0.5, 0.5] };
  for (const [id, [start, end]] of Object.entries(moves)) {
    element(id).onclick = () => {
      const span = view.last - view.first;
      show(view.first + start * span, view.last + end * span);
    };
  }
  element("all").onclick = () => show(0, data.samples);
  element("output").onchange = () => {
    chooseOutput();
    redraw();
  };
  for (const button of document.querySelectorAll(".span")) {
    button.onclick = () => {
      show(Number(button.dataset.first) - data.batch, Number(button.dataset.last) + data.batch);
      element("timeline").scrollIntoView({ behavior: "smooth" });
    };
  }
  for (const canvas of document.querySelectorAll("canvas")) {
    canvas.onpointerdown = (event) => {
      pointer.anchor = rowAt(event);
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      pointer.row = rowAt(event);
      redraw();
    };
    canvas.onpointerup = (event) => {
      const [from, to] = [pointer.anchor ?? rowAt(event), rowAt(event)].sort((a, b) => a - b);
      pointer.anchor = null;
      if (to - from > 0.005 * (view.last - view.first)) show(from, to);
    };
    canvas.onpointerleave = () => {
      pointer.row = pointer.anchor = null;
      redraw();
    };
    canvas.ondblclick = element("all").onclick;
  }
  window.onresize = redraw;
  matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
}

unpack().then((unpacked) => {
  curves = unpacked;
  chooseOutput();
  draw();
  listen();
  element("status").remove();
});
