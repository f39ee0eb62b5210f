// A feeder's charts: load, prices, bids, voltage and what its programs do.

import { chart, timeRange } from "../charts.js";
import { $, count, dollars, element, fill, number, say } from "../common.js";
import { RECENT_S } from "./rows.js";
import { kw, price, sentence } from "./words.js";

const COLORS = ["green", "yellow", "red"];
const range = timeRange(draw);
let feeder, overview;

const percent = (share, digits = 0) => `${number(share * 100, digits)}%`;
const inPercent = (points) => points?.map(([x, share]) => [x, share == null ? null : share * 100]);
const level = (from, to, value) => [[from, value], [to, value]];

function recent(kind) {
  const last = overview.latest[kind]?.at(-1);
  return last?.interval_start > overview.now - RECENT_S ? last : undefined;
}

export function showCharts(status, fresh) {
  [feeder, overview] = [status, fresh];
  draw();
}

function draw() {
  if (!overview) return;
  const shared = { axis: range.axis(overview.now, feeder.timezone), group: "feeder" };
  showLoadAndPrice(shared);
  showBook();
  showNetwork(shared);
  showPrograms(shared);
}

function showLoadAndPrice(shared) {
  const { history } = overview, { from, to } = shared.axis, plans = overview.latest["feeder-plan"] ?? [];
  const slots = (plan) => plan.planned_kw.map((kw, slot) => [plan.interval_start + slot * plan.step_s, kw]);
  const steady = (value) => [[from, value]];
  chart($("load"), { ...shared, title: "Load", unit: "kW", lines: [
    { name: "Load", ink: "blue", holds: 300, points: history.load_kw },
    { name: "Estimated load", ink: "blue", dashed: true, holds: 300, points: history.estimated_load_kw },
    { name: "Plan", ink: "green", holds: plans[0]?.step_s, points: plans.flatMap(slots) },
    { name: "Network's limit", ink: "orange", holds: 300, points: history.network_limit_kw },
    history.limit_kw ? { name: "Limit", ink: "red", dashed: true, holds: 300, points: history.limit_kw }
      : { name: "Limit now", ink: "red", dashed: true, holds: to - from, points: steady(feeder.limit_kw) },
  ] });
  chart($("prices"), { ...shared, title: "Prices", unit: "$/MWh", digits: 2, lines: [
    { name: "Wholesale", ink: "orange", holds: 900, points: history.wholesale_usd_mwh },
    { name: "Local", ink: "blue", holds: 300, points: history.price_usd_mwh },
    { name: "Event price", ink: "red", dashed: true, holds: to - from, points: steady(Object.values(feeder.strikes_usd_mwh)[0]) },
  ] });
}

function showBook() {
  const auction = recent("local-price");
  const book = overview.latest["order-book"]?.find((each) => each.interval_start === auction?.interval_start);
  $("book-card").hidden = !book?.load_kw.length;
  if ($("book-card").hidden) return;
  const { curve, price_usd_mwh: cleared } = auction, asked = $("asked").valueAsNumber;
  const bidAt = (at) => book.load_kw[book.price_usd_mwh.findLastIndex((bid) => bid >= at)] ?? 0;
  const fitAt = (at) => curve.unresponsive_kw - auction.unresponsive_kw +
    curve.responsive_kw / (1 + Math.exp((at - curve.middle_usd_mwh) / curve.spread_usd_mwh));
  // Bids at the cap would squeeze all others into the chart's edge.
  const from = Math.min(0, cleared), to = 1.05 * Math.max(...book.price_usd_mwh.filter((bid) => bid < 9999), cleared, 1, Math.min(asked || 0, 20_000));
  const prices = Array.from({ length: 101 }, (_, n) => from + ((to - from) * n) / 100);
  chart($("book"), { title: "Load that bids at least each price", unit: "kW",
    axis: { from, to, name: "Price per MWh", label: (at) => dollars(at, 0) },
    bands: [{ name: "Under the local price", ink: "grey", from, to: cleared }],
    lines: [
      { name: "Bids", ink: "blue", points: prices.map((at) => [at, bidAt(at)]) },
      { name: "Smoothed", ink: "orange", dashed: true, points: curve ? prices.map((at) => [at, fitAt(at)]) : [] },
    ] });
  // Bids at the cleared price itself may have been denied, so the count starts from what was awarded.
  const moving = Math.max((auction.awarded_kw - bidAt(asked)) * (asked < cleared ? -1 : 1), 0);
  const fitted = curve ? ` (${kw(Math.abs(fitAt(cleared) - fitAt(asked)))} by the smoothed curve)` : "";
  say($("leaving"), Number.isNaN(asked) ? "" : `${kw(moving)} would ${asked < cleared ? "come" : "leave"}${fitted}, from ${price(cleared)} now.`);
  say($("fit"), `${count(book.bids, "bid")}, of which ${kw(auction.awarded_kw)} may run.` +
    (auction.entropy == null ? "" : ` Their prices are ${percent(auction.entropy)} as varied as they could be.`) +
    (curve ? ` Near the curve's middle, 1% on the price moves ${number(Math.abs(curve.elasticity), 2)}% of the load.` : ""));
}

function showNetwork(shared) {
  const state = recent("network-state"), unit = "% of nominal";
  $("nodes-card").hidden = !state?.voltage_pu.length;
  $("network-card").hidden = !state;
  if (!state) return;
  const least = (from, to) => ({ name: "Least allowed", ink: "red", dashed: true, points: inPercent(level(from, to, overview.min_voltage_pu)) });
  chart($("voltage"), { ...shared, title: "Lowest voltage", unit, zero: false, digits: 1, lines: [
    { name: "Lowest", ink: "blue", holds: 300, points: inPercent(overview.history.lowest_voltage_pu) }, least(shared.axis.from, shared.axis.to),
  ] });
  const ends = state.extremes, limits = overview.latest["feeder-limits"]?.findLast((each) => each.horizon === "now");
  say($("network"), (ends ? `The lowest is ${percent(ends.lowest_voltage_pu, 1)}, at node ${ends.lowest_voltage_node}. ` : `There is no estimate: ${state.status}. `) +
    (limits ? `The network allows ${kw(limits.limit_kw[0])}, set by ${limits.binding[0]}. ` : "") + (ends?.violations.map(sentence).join(" ") ?? ""));
  const last = Math.max(state.voltage_pu.length - 1, 1);
  chart($("nodes"), { title: "Voltage by node", unit, zero: false, digits: 1,
    axis: { from: 0, to: last, name: "Node", label: (place) => overview.nodes[place] ?? "" },
    lines: [{ name: "Estimate", ink: "blue", points: inPercent(state.voltage_pu.map((pu, place) => [place, pu])) }, least(0, last)] });
}

function showPrograms(shared) {
  const { history } = overview, levels = recent("service-levels"), wait = recent("hedge-wait");
  $("hedge-card").hidden = !feeder.homes.hedge;
  if (feeder.homes.hedge) {
    chart($("set-back"), { ...shared, title: "Homes set back", unit: "homes", empty: "No home was set back in this time.",
      lines: [{ name: "Set back", ink: "blue", holds: 300, points: history.homes_set_back }] });
    say($("hedge"), wait ? `No event: ${wait.reason}` : "");
  }
  $("priority-card").hidden = !levels;
  if (!levels) return;
  chart($("served"), { ...shared, title: "Homes served", unit: "% served", lines: COLORS.map((color) => (
    { name: color, ink: color === "yellow" ? "orange" : color, dashed: color === "yellow", holds: 300, points: inPercent(history[`${color}_served`]) })) });
  fill($("colors"), ...COLORS.map((color) => element("span", { class: `chip ${color}${levels[color].served ? "" : " off"}` },
    `${color}: ${percent(levels[color].delivered, 1)} delivered, ${percent(levels[color].promised, 1)} promised`)));
}

$("range").append(range.control);
$("asked").addEventListener("input", showBook);
