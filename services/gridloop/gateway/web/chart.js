// A small line chart in SVG.

import { element, number } from "./common.js";

const HEIGHT = 190, LEFT = 48, RIGHT = 16, TOP = 8, BOTTOM = 22;

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function roundTicks(low, high, most) {
  const rough = (high - low || Math.abs(high) || 1) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step), count = Math.max(Math.ceil(high / step) - first, 1) + 1;
  const digits = Math.max(-Math.floor(Math.log10(step) + 1e-9), 0);
  return Array.from({ length: count }, (_, n) => [(first + n) * step, number((first + n) * step, digits)]);
}

export function timeAxis(from, to, timeZone) {
  const hour = new Intl.DateTimeFormat("en-US", { timeZone, hour: "numeric", hourCycle: "h23" });
  const label = new Intl.DateTimeFormat("en-US", { timeZone, hour: "numeric" });
  const ticks = [];
  for (let at = Math.ceil(from / 3600) * 3600; at <= to; at += 3600) {
    if (hour.format(at * 1000) % (to - from > 13 * 3600 ? 6 : 3) === 0) ticks.push([at, label.format(at * 1000)]);
  }
  return { from, to, ticks };
}

export function numberAxis(low, high) {
  const ticks = roundTicks(low, high, 5);
  return { from: ticks[0][0], to: ticks.at(-1)[0], ticks };
}

// Each line is { name, ink, points, dashed, holds }. A value holds for `holds` along x; longer gaps stay gaps.
export function chart(target, { unit, axis, lines, zero = true, digits = 0 }) {
  const within = ([x]) => x >= axis.from && x <= axis.to;
  const drawn = lines
    .map((line) => ({ ...line, points: (line.points ?? []).filter(within) }))
    .filter((line) => line.points.some(([, y]) => y != null));
  if (!drawn.length) return target.replaceChildren(element("p", { class: "soft" }, "Nothing to show yet."));
  const valuesOf = (line) => line.points.map(([, y]) => y).filter((y) => y != null);
  const values = drawn.flatMap(valuesOf).concat(zero ? [0] : []);
  const ticks = roundTicks(Math.min(...values), Math.max(...values), 4);
  const [low, high, width] = [ticks[0][0], ticks.at(-1)[0], Math.max(target.clientWidth, 240)];
  const X = (x) => (LEFT + ((Math.min(x, axis.to) - axis.from) / (axis.to - axis.from)) * (width - LEFT - RIGHT)).toFixed(1);
  const Y = (y) => (HEIGHT - BOTTOM - ((y - low) / (high - low)) * (HEIGHT - TOP - BOTTOM)).toFixed(1);
  const range = (line) => [Math.min, Math.max].map((end) => number(end(...valuesOf(line)), digits)).join(" to ");
  const summary = drawn.map((line) => `${line.name}: ${range(line)} ${unit}`).join(". ");
  const svg = shape("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": summary });
  for (const [y, text] of ticks) {
    svg.append(shape("line", { x1: LEFT, x2: width - RIGHT, y1: Y(y), y2: Y(y) }));
    svg.append(shape("text", { x: LEFT - 6, y: Y(y), dy: 4, "text-anchor": "end" }, text));
  }
  for (const [x, text] of axis.ticks) {
    svg.append(shape("text", { x: X(x), y: HEIGHT - 5, "text-anchor": x === axis.to ? "end" : "middle" }, text));
  }
  const look = (line) => `ink-${line.ink}${line.dashed ? " dashed" : ""}`;
  for (const line of drawn) {
    let d = "", joinsUntil = -Infinity;
    for (const [x, y] of line.points) {
      if (y != null) d += `${x <= joinsUntil ? "L" : "M"}${X(x)} ${Y(y)}${line.holds ? `H${X(x + line.holds)}` : ""}`;
      joinsUntil = y == null ? -Infinity : line.holds ? x + line.holds : Infinity;
    }
    svg.append(shape("path", { d, class: look(line) }));
  }
  const keys = drawn.map((line) => element("span", {}, element("i", { class: look(line) }), line.name));
  target.replaceChildren(element("div", { class: "legend" }, element("span", { class: "soft" }, unit), ...keys), svg);
}
