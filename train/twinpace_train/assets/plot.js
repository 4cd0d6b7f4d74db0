// One canvas. However many points are in view, a curve is drawn as its extremes in each column of pixels.

const LEFT = 58, RIGHT = 10;

class Plot {
  constructor(canvas, view, group, labelled) {
    const scale = window.devicePixelRatio || 1;
    canvas.width = canvas.clientWidth * scale;
    canvas.height = canvas.clientHeight * scale;
    this.pen = canvas.getContext("2d");
    this.pen.scale(scale, scale);
    this.pen.font = "11px system-ui, sans-serif";
    this.style = getComputedStyle(canvas);
    Object.assign(this, { view, group, labelled, width: canvas.clientWidth - LEFT - RIGHT, top: 5 });
    this.bottom = canvas.clientHeight - (labelled ? 20 : 5);
  }

  colour(name) {
    return this.style.getPropertyValue(`--${name}`);
  }

  x(row) {
    return LEFT + ((row - this.view.first) / (this.view.last - this.view.first)) * this.width;
  }

  y(value) {
    const share = (value - this.low) / (this.high - this.low);
    return this.bottom - Math.max(-10, Math.min(10, share)) * (this.bottom - this.top);
  }

  // Runs of [x, least, most] between missing values.
  columns(values) {
    const first = Math.max(Math.floor(this.view.first / this.group), 0);
    const last = Math.min(Math.ceil(this.view.last / this.group), values.length - 1);
    const each = Math.max(1, Math.floor((last - first) / this.width));
    const runs = [[]];
    for (let start = first; start <= last; start += each) {
      let least = Infinity, most = -Infinity;
      for (let i = start; i < start + each && i <= last; i++) {
        if (values[i] < least) least = values[i];
        if (values[i] > most) most = values[i];
      }
      if (least <= most) runs.at(-1).push([this.x((start + each / 2) * this.group - 0.5), least, most]);
      else if (runs.at(-1).length) runs.push([]);
    }
    return runs.filter((run) => run.length);
  }

  extent(...curves) {
    let low = Infinity, high = -Infinity;
    for (const [, least, most] of curves.flatMap((values) => this.columns(values).flat())) {
      [low, high] = [Math.min(low, least), Math.max(high, most)];
    }
    if (low > high) return [0, 1];
    const margin = high > low ? 0.04 * (high - low) : 0.01 * Math.abs(high) || 1;
    return [low - margin, high + margin];
  }

  // Draws the grid and its labels, and confines what follows to the plot's area.
  frame([low, high], timeTicks, levels, label = (value) => figure(value, 7)) {
    const pen = this.pen;
    Object.assign(this, { low, high });
    pen.fillStyle = this.colour("muted");
    pen.textAlign = "right";
    for (const value of levels ?? valueTicks(low, high, Math.max(4, (this.bottom - this.top) / 30))) {
      this.segment(LEFT, this.y(value), LEFT + this.width, this.y(value), "rule");
      pen.fillText(label(value), LEFT - 6, this.y(value) + 4, LEFT - 6);
    }
    pen.textAlign = "center";
    for (const [row, text] of timeTicks) {
      this.upright(row, "rule");
      const room = pen.measureText(text).width / 2 <= LEFT + this.width + RIGHT - this.x(row);
      if (this.labelled && room) pen.fillText(text, this.x(row), this.bottom + 15);
    }
    pen.beginPath();
    pen.rect(LEFT, this.top - 2, this.width, this.bottom - this.top + 4);
    pen.clip();
  }

  segment(x0, y0, x1, y1, colour, width = 1, dashes = []) {
    const pen = this.pen;
    Object.assign(pen, { strokeStyle: this.colour(colour), lineWidth: width });
    pen.setLineDash(dashes);
    pen.beginPath();
    pen.moveTo(x0, y0);
    pen.lineTo(x1, y1);
    pen.stroke();
    pen.setLineDash([]);
  }

  upright(row, colour, dashes) {
    this.segment(this.x(row), this.top - 2, this.x(row), this.bottom + 2, colour, 1, dashes);
  }

  level(first, last, value, colour, width, dashes) {
    this.segment(this.x(first), this.y(value), this.x(last), this.y(value), colour, width, dashes);
  }

  block(first, last, colour) {
    const width = this.x(last) - this.x(first);
    this.pen.fillStyle = this.colour(colour);
    this.pen.fillRect(this.x(first), 0, width > 6 ? width - 1 : width + 0.5, this.bottom + 5);
  }

  line(values, colour, width = 1) {
    const pen = this.pen;
    Object.assign(pen, { strokeStyle: this.colour(colour), lineWidth: width, lineJoin: "round", lineCap: "round" });
    pen.beginPath();
    for (const run of this.columns(values)) {
      pen.moveTo(run[0][0] - 0.1, this.y(run[0][1]));
      for (const [x, least, most] of run) {
        pen.lineTo(x, this.y(least));
        if (most > least) pen.lineTo(x, this.y(most));
      }
    }
    pen.stroke();
    pen.lineCap = "butt";
  }

  band(lower, upper) {
    const pen = this.pen, ceilings = this.columns(upper);
    pen.fillStyle = this.colour("band");
    pen.beginPath();
    this.columns(lower).forEach((floor, i) => {
      pen.moveTo(floor[0][0], this.y(floor[0][1]));
      for (const [x, least] of floor) pen.lineTo(x, this.y(least));
      for (const [x, , most] of ceilings[i].reverse()) pen.lineTo(x, this.y(most));
    });
    pen.fill();
  }
}
