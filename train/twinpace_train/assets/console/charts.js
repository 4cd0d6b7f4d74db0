// The report's plots on one axis of rows, with a shared pointer. A page gives the painting and says what a zoom does.

const element = (id) => document.getElementById(id);
const numbers = (values) => Float64Array.from(values, (value) => value ?? NaN);

async function ask(query) {
  const response = await fetch(`${element("charts").dataset.source}&${new URLSearchParams(query)}`);
  const content = await response.json();
  if (!response.ok) throw new Error(content.error);
  return content;
}

function explain(text) {
  Object.assign(element("why-missing"), { textContent: text ?? "", hidden: !text });
}

class Charts {
  constructor({ paint, zoom, choose }) {
    Object.assign(this, { paint, row: null, anchor: null, view: null });
    for (const canvas of document.querySelectorAll("canvas")) {
      canvas.onpointerdown = (event) => {
        this.row = this.anchor = this.rowAt(event);
        canvas.setPointerCapture(event.pointerId);
        this.draw();
      };
      canvas.onpointermove = (event) => this.point(this.rowAt(event), this.anchor);
      canvas.onpointercancel = () => this.point(null, null);
      canvas.onpointerleave = (event) => event.pointerType === "touch" || this.point(null, null);
      canvas.onpointerup = (event) => {
        const [from, to] = [this.anchor ?? this.rowAt(event), this.rowAt(event)].sort((a, b) => a - b);
        this.anchor = null;
        if (this.view && to - from > Math.max(0.01 * (this.view.last - this.view.first), 3)) zoom(from, to);
      };
    }
    const select = element("signal-name");
    if (select) select.onchange = choose;
    document.addEventListener("click", ({ target }) => {
      const name = target.closest("[data-signal]")?.dataset.signal;
      if (![...(select?.options ?? [])].some((option) => option.value === name)) return;
      select.value = name;
      choose();
      element("charts").scrollIntoView({ behavior: "smooth" });
    });
    window.onresize = matchMedia("(prefers-color-scheme: dark)").onchange = () => this.draw();
  }

  rowAt(event) {
    if (!this.view) return null;
    const share = Math.max(0, Math.min(1, (event.offsetX - LEFT) / (event.target.clientWidth - LEFT - RIGHT)));
    return Math.round(this.view.first + share * (this.view.last - this.view.first));
  }

  point(row, anchor) {
    Object.assign(this, { row, anchor });
    this.frame ??= requestAnimationFrame(() => this.draw());
  }

  show(clock, first, last) {
    Object.assign(this, { clock, view: { first, last: Math.max(last, first + 1) }, row: null });
    this.draw();
  }

  draw() {
    this.frame = null;
    if (!this.view) return;
    this.paint();
    element("moment").textContent = this.row === null ? "" : this.clock.describe(this.row).replace(/, row.*/, "");
  }

  // Each of a curve's values stands for `group` rows. Without `paint` the chart is hidden.
  chart(id, { group = 1, labelled = false }, paint, describe) {
    element(`${id}-figure`).hidden = !paint;
    if (!paint) return;
    const plot = new Plot(element(id), this.view, group, labelled);
    paint(plot, this.clock.ticks(this.view.first, this.view.last, Math.max(3.6, plot.width / 100)));
    for (const row of [this.row, this.anchor]) if (row !== null) plot.upright(row, "muted");
    element(`${id}-value`).textContent = this.row === null ? "" : describe(this.row);
  }
}
