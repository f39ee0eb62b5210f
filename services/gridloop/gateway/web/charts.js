// Line charts, drawn by uPlot. Each shows its values under the pointer or the arrow keys, and as a table.

import { element, fill, number, table } from "./common.js";
import { HOUR_S, clock, day, when } from "./times.js";
import uPlot from "./vendor/uPlot.esm.js";

const FONT = "12px system-ui, sans-serif";
const [PLAIN, SHORT] = ["standard", "compact"].map((notation) => new Intl.NumberFormat("en-US", { notation, maximumFractionDigits: 3 }));
const charts = new WeakMap();
const color = (ink) => getComputedStyle(document.documentElement).getPropertyValue(`--${ink}`);
const look = (line) => `ink-${line.ink}${line.dashed ? " dashed" : ""}`;

// The axis of a chart over time. Any other has { from, to, name, label }, and `label` writes a value.
export const timeAxis = (from, to, timeZone) => ({ from, to, timeZone, name: "Time", label: (at) => when(at, timeZone) });

// Draws a chart in `target`, or brings the one there up to date.
//   lines: [{ name, ink, points, dashed, holds }]. A value holds for `holds` along x; longer gaps stay gaps.
//   bands: [{ name, ink, from, to }], shaded stretches such as events.
//   group: charts that name the same one share a pointer.
export function chart(target, { title, unit, axis, lines, bands = [], zero = true, digits = 0, height = 200, group, empty }) {
  const drawn = lines
    .map((line) => ({ ...line, points: (line.points ?? []).filter(([x]) => x + (line.holds ?? 0) >= axis.from && x <= axis.to) }))
    .filter((line) => line.points.some(([, y]) => y != null));
  if (!drawn.length) {
    discard(target);
    return fill(target, element("p", { class: "empty" }, empty ?? "Nothing to show for this time."));
  }
  if (!charts.has(target)) charts.set(target, new Chart(target));
  const shaded = bands.filter((band) => band.to > axis.from && band.from < axis.to);
  charts.get(target).show({ title: title ?? unit, unit, axis, lines: drawn, bands: shaded, zero, digits, height, group });
}

// For a target that leaves the page.
export function discard(target) {
  charts.get(target)?.destroy();
  charts.delete(target);
}

// A choice of how many hours to show, and of how far back. `axis(now, timeZone)` gives what is chosen.
export function timeRange(changed, { hours = [3, 12, 24], chosen = 12, keptHours = 24 } = {}) {
  const length = element("select", { "aria-label": "Time range" }, ...hours.map((each) => element("option", { value: each }, `${each} hours`)));
  const [earlier, later] = ["Earlier", "Later"].map((name) => element("button", { type: "button" }, name));
  let hoursBack = 0;
  function move(by) {
    const most = Math.max(keptHours - length.value, 0);
    hoursBack = Math.min(Math.max(hoursBack + by, 0), most);
    earlier.setAttribute("aria-disabled", hoursBack === most);
    later.setAttribute("aria-disabled", hoursBack === 0);
  }
  length.value = chosen;
  move(0);
  for (const [control, event, way] of [[length, "change", 0], [earlier, "click", 1], [later, "click", -1]]) {
    control.addEventListener(event, () => {
      move((way * length.value) / 2);
      changed();
    });
  }
  return {
    control: element("div", { class: "row" }, length, earlier, later),
    axis: (now, timeZone) => timeAxis(now - (hoursBack + Number(length.value)) * HOUR_S, now - hoursBack * HOUR_S + 300, timeZone),
  };
}

// A line's value at x: that of the point which holds there, or else of the last one before it.
function valueAt({ points, holds }, x) {
  const [at, y] = points.findLast(([at]) => at <= x) ?? [];
  return (holds ? x < at + holds : x <= points.at(-1)[0] + 300) ? y : null;
}

// uPlot ends a line at its last point, so a held value gets one more where it ends, and then a gap.
function columnsOf({ points, holds }) {
  const drawn = points.flatMap(([x, y], place) =>
    holds && !(points[place + 1]?.[0] <= x + holds) ? [[x, y], [x + holds - 1, y], [x + holds, null]] : [[x, y]]);
  return [drawn.map(([x]) => x), drawn.map(([, y]) => y ?? null)];
}

class Chart {
  constructor(target) {
    this.legend = element("div", { class: "legend" });
    this.readout = element("div", { class: "readout", hidden: "" });
    this.area = element("div", { class: "plot", tabindex: 0, role: "img" }, this.readout);
    this.rows = element("div");
    this.details = element("details", {}, element("summary", {}, "Show as a table"), this.rows);
    target.replaceChildren(this.legend, this.area, this.details);
    this.details.addEventListener("toggle", () => this.showTable());
    this.area.addEventListener("keydown", (key) => this.step(key));
    this.area.addEventListener("blur", () => this.plot.setCursor({ left: -10, top: -10 }));
    this.resizing = new ResizeObserver(() => this.plot.setSize(this.size()));
    this.resizing.observe(this.area);
  }

  destroy() {
    this.resizing.disconnect();
    this.plot.destroy();
  }

  size() {
    return { width: Math.max(this.area.clientWidth, 200), height: this.spec.height };
  }

  show(spec) {
    const { title, unit, axis, lines, bands, digits } = (this.spec = spec);
    this.xs = [...new Set(lines.flatMap((line) => line.points.map(([x]) => x)))].filter((x) => x >= axis.from).sort((a, b) => a - b);
    const data = uPlot.join(lines.map(columnsOf));
    const shape = JSON.stringify([lines.map(look), lines.map((line) => line.holds), axis.timeZone, color("ink")]);
    if (shape === this.shape) {
      this.plot.setData(data);
    } else {
      this.plot?.destroy();
      [this.shape, this.plot] = [shape, new uPlot(this.options(), data, this.area)];
    }
    const range = (line) => [Math.min, Math.max].map((end) => number(end(...line.points.map(([, y]) => y).filter((y) => y != null)), digits));
    this.area.setAttribute("aria-label", `${title}. ${lines.map((line) => `${line.name}: ${range(line).join(" to ")} ${unit}`).join(". ")}`);
    const kindsOfBand = new Map(bands.map((band) => [band.name, band]));
    fill(this.legend, element("span", { class: "soft" }, unit),
      ...lines.map((line) => element("span", {}, element("i", { class: look(line) }), line.name)),
      ...[...kindsOfBand.values()].map((band) => element("span", {}, element("i", { class: `band ink-${band.ink}` }), band.name)));
    this.showTable();
  }

  options() {
    const { axis: { timeZone }, lines, zero, group } = this.spec;
    const quiet = { stroke: color("soft"), font: FONT, ticks: { show: false }, grid: { stroke: color("line"), width: 1 } };
    const hour = (at) => (clock(at, timeZone) === "12:00 AM" ? day(at, timeZone).slice(5) : clock(at, timeZone).replace(":00", ""));
    const yRange = (_, low, high) => uPlot.rangeNum(zero ? Math.min(low, 0) : low, zero ? Math.max(high, 0) : high, 0.1, true);
    return {
      ...this.size(),
      padding: [8, 16, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false }, sync: { key: group ?? null } },
      tzDate: (at) => uPlot.tzDate(new Date(at * 1000), timeZone),
      scales: { x: { time: Boolean(timeZone), range: () => [this.spec.axis.from, this.spec.axis.to] }, y: { range: yRange } },
      axes: [
        { ...quiet, size: 26, space: 64, grid: { show: false }, values: (_, ticks) => ticks.map(timeZone ? hour : this.spec.axis.label) },
        { ...quiet, size: 54, space: 32, values: (_, ticks) => ticks.map((y) => (ticks.at(-1) >= 1e5 ? SHORT : PLAIN).format(y)) },
      ],
      series: [{}, ...lines.map((line) => ({
        stroke: color(line.ink), width: line.dashed ? 1.5 : 2, dash: line.dashed ? [6, 4] : undefined,
        points: { show: !line.holds && line.points.length === 1 },
        ...(line.holds ? { paths: uPlot.paths.stepped({ align: 1 }) } : {}),
      }))],
      hooks: { drawClear: [(plot) => this.shade(plot)], setCursor: [(plot) => this.showValues(plot)] },
    };
  }

  shade(plot) {
    const { ctx, bbox } = plot, { axis, bands } = this.spec;
    ctx.save();
    ctx.globalAlpha = 0.15;
    for (const band of bands) {
      const [left, right] = [Math.max(band.from, axis.from), Math.min(band.to, axis.to)].map((x) => plot.valToPos(x, "x", true));
      ctx.fillStyle = color(band.ink);
      ctx.fillRect(left, bbox.top, Math.max(right - left, 2), bbox.height);
    }
    ctx.restore();
  }

  showValues(plot) {
    const { axis, lines, bands, unit, digits } = this.spec, { left } = plot.cursor;
    this.readout.hidden = !(left >= 0 && this.xs.length);
    if (this.readout.hidden) return;
    const pointed = plot.posToVal(left, "x");
    const x = (this.pointedAt = this.xs.reduce((best, x) => (Math.abs(x - pointed) < Math.abs(best - pointed) ? x : best)));
    const value = (line) => element("div", {}, element("i", { class: look(line) }), `${line.name}: `,
      element("b", {}, `${number(valueAt(line, x), digits)} ${unit}`));
    fill(this.readout, element("div", { class: "soft" }, axis.label(x)), ...lines.filter((line) => valueAt(line, x) != null).map(value),
      ...bands.filter((band) => band.from <= x && x < band.to).map((band) => element("div", {}, band.name)));
    const pointer = plot.over.offsetLeft + left, width = this.readout.offsetWidth;
    this.readout.style.left = `${pointer + width + 12 < this.area.clientWidth ? pointer + 12 : Math.max(pointer - width - 12, 0)}px`;
  }

  step(key) {
    const last = this.xs.length - 1, place = this.readout.hidden ? last + 1 : this.xs.indexOf(this.pointedAt);
    const next = { ArrowLeft: place - 1, ArrowRight: place + 1, Home: 0, End: last }[key.key];
    if (next === undefined) return;
    key.preventDefault();
    this.plot.setCursor({ left: this.plot.valToPos(this.xs[Math.min(Math.max(next, 0), last)], "x"), top: 10 }, true, true);
  }

  showTable() {
    if (!this.details.open) return;
    const { title, unit, axis, lines, bands, digits } = this.spec;
    const during = (x) => bands.filter((band) => band.from <= x && x < band.to).map((band) => band.name).join(", ");
    const columns = [axis.name, ...lines.map((line) => ({ name: `${line.name}, ${unit}`, figures: true })), ...(bands.length ? ["During"] : [])];
    const row = (x) => [axis.label(x), ...lines.map((line) => number(valueAt(line, x), digits)), ...(bands.length ? [during(x)] : [])];
    fill(this.rows, table(title, columns, this.xs.map(row)));
  }
}
