// The current model and the candidate beside the measurement, for one output at a time.

let curves, misses, rows;

const charts = new Charts({ paint, zoom: (from, to) => charts.show(charts.clock, from, to), choose: load });

function paint() {
  const { measured, current, candidate } = curves;
  charts.chart("signal", { labelled: true }, (plot, ticks) => {
    plot.frame(plot.extent(measured, current, candidate), ticks);
    plot.line(current, "c1", 1.6);
    plot.line(candidate, "c0", 1.6);
    plot.line(measured, "ink", 0.8);
  }, (row) => `measured ${figure(measured[row])}, current ${figure(current[row])}, new ${figure(candidate[row])}`);
  charts.chart("miss", {}, (plot, ticks) => {
    plot.frame(plot.extent(...misses), ticks);
    plot.level(0, rows, 0, "muted");
    plot.line(misses[0], "c1", 1.2);
    plot.line(misses[1], "c0", 1.2);
  }, (row) => `current ${figure(misses[0][row], 3)}, new ${figure(misses[1][row], 3)}`);
}

async function load() {
  const output = element("signal-name").value;
  try {
    const report = await ask({ output }), { time, ...values } = report.curves;
    if (output !== element("signal-name").value) return;
    if (String(report.candidate) !== element("charts").dataset.candidate) throw new Error("another version now waits.");
    curves = Object.fromEntries(Object.entries(values).map(([name, own]) => [name, numbers(own)]));
    misses = [curves.current, curves.candidate].map((model) => curves.measured.map((value, i) => value - model[i]));
    rows = time.length;
    const segments = time.flatMap((at, row) => (row && Math.abs(at - time[row - 1]) < 1.5 * report.sample_time ? [] : [{ row, time: at }]));
    const clock = new Clock({ segments, samples: rows, sampleTime: report.sample_time, zone: report.timezone });
    charts.show(clock, charts.view?.first ?? 0, charts.view?.last ?? rows - 1);
    explain(null);
  } catch (error) {
    explain(`The charts cannot be shown: ${error.message} Load the page again.`);
  }
}

element("all").onclick = () => charts.view && charts.show(charts.clock, 0, rows - 1);
load();
