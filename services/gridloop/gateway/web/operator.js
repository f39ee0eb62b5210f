import { chart, timeAxis } from "./charts.js";
import { $, element, number, on, say } from "./common.js";
import { api, keepFresh, signIn } from "./session.js";
import { clock } from "./times.js";

const numberAxis = (from, to) => ({ from, to, name: "USD/MWh", label: (price) => number(price) });
const list = (target, lines, otherwise) =>
  target.replaceChildren(...(lines.length ? lines : [otherwise]).map((line) => element("li", {}, line)));

const SHOWN_S = 12 * 3600, RECENT_S = 1200, COLORS = ["green", "yellow", "red"];
const rows = new Map();
let fleet, overview, chosen, filledFor;

const path = (feeder = chosen) => `/v1/feeders/${encodeURIComponent(feeder)}`;
const current = () => fleet.feeders.find((feeder) => feeder.feeder_id === chosen);
const latest = (kind) => overview.latest[kind]?.at(-1);
const recent = (kind) => (latest(kind)?.interval_start > overview.now - RECENT_S ? latest(kind) : undefined);
const percent = (share) => `${number(share * 100)}%`;
const money = (usd) => number(Math.abs(usd) < 0.005 ? 0 : usd, 2);
const PERIODS = { today: "Today", month: "This month", last_month: "Last month" };

function limitOf(feeder) {
  const limits = [feeder.limit_kw, feeder.live?.network_limit_kw].filter((kw) => kw != null);
  return limits.length ? Math.min(...limits) : null;
}

// A row's button is made once, so that the keyboard's focus survives a refresh.
function rowOf(id) {
  if (!rows.has(id)) {
    const button = element("button", { class: "link" }, id);
    button.addEventListener("click", () => {
      [chosen, overview] = [id, undefined];
      showFleet();
      refresh().catch(() => {});
    });
    rows.set(id, element("tr", {}, element("td", {}, button), ...[1, 2, 3, 4, 5].map(() => element("td"))));
    $("feeders").append(rows.get(id));
  }
  return rows.get(id);
}

// Such as "3 of 40 thermostats silent", for each kind of device that has a fault.
function deviceFaults(feeder) {
  return Object.entries(feeder.live?.devices ?? {}).flatMap(([kind, counts]) => {
    const all = Object.values(counts).reduce((sum, count) => sum + count);
    const name = { hvac: "thermostats", battery: "batteries", solar: "inverters" }[kind] ?? `${kind.replaceAll("_", " ")}s`;
    return ["silent", "not_following"].filter((state) => counts[state])
      .map((state) => `${number(counts[state])} of ${number(all)} ${name} ${state.replace("_", " ")}`);
  });
}

function showFeeder(feeder) {
  const row = rowOf(feeder.feeder_id), [, homes, load, price, margin, state] = row.children;
  const live = feeder.live ?? {}, limit = limitOf(feeder), over = limit != null && live.load_kw > limit;
  row.setAttribute("aria-current", feeder.feeder_id === chosen);
  say(homes, Object.entries(feeder.homes).map(([program, count]) => `${number(count)} ${program}`).join(", "));
  const bar = { max: limit || 1, high: (limit || 1) * 0.97, optimum: 0, value: live.load_kw ?? 0, "aria-hidden": true };
  load.replaceChildren(limit == null ? "" : element("meter", bar),
    limit == null ? `${live.load_kw == null ? "not read" : `${number(live.load_kw)} kW`}, no limit` : `${number(live.load_kw)} of ${number(limit)} kW`,
    live.load_estimated ? ` (estimate, ±${number(live.load_margin_kw)} kW)` : "");
  say(price, number(live.price_usd_mwh, 2));
  const month = live.margin?.month;
  say(margin, month ? `${money(month.margin_usd)} USD` : "nothing posted");
  margin.className = month?.margin_usd <= -0.005 ? "bad" : "";
  const alarms = [over && "over its limit", feeder.emergency_until && "emergency", live.ledger_imbalance_usd && "ledger out of balance"];
  const remarks = [live.events?.length && "event", live.degraded?.length && "degraded", deviceFaults(feeder).length && "device faults",
    feeder.opted_out > feeder.overridden && `${feeder.opted_out - feeder.overridden} opted out`,
    feeder.overridden && `${feeder.overridden} overridden by hand`];
  say(state, [feeder.mode, ...alarms, ...remarks].filter(Boolean).join(", "));
  state.className = alarms.some(Boolean) ? "bad" : "";
}

function showFleet() {
  const { totals, feeders, now } = fleet;
  say($("totals"), totals ? `${number(totals.homes)} homes, ${feeders.some(({ live }) => live?.load_estimated) ? "about " : ""}${number(totals.load_kw)} kW` : "no live figures");
  feeders.forEach(showFeeder);
  const each = (lines) => feeders.flatMap((feeder) => lines(feeder).map((line) => `${feeder.feeder_id}: ${line}`));
  list($("events"), each(({ live, timezone, emergency_until: until }) => [
    ...(until ? [`emergency ordered until ${clock(until, timezone)}`] : []),
    ...(live?.events ?? []).map((event) => `${event.homes_set_back} homes of retailer ${event.retailer} set back since ` +
      `${clock(event.started_at, timezone)}${event.shadow ? " (in shadow)" : ""}: ${event.reason}`),
  ]), totals ? "None." : "Not known.");
  list($("degraded"), each(({ live }) => live?.degraded ?? []), totals ? "None." : "Not known.");
  list($("device-faults"), each(deviceFaults), totals ? "None." : "Not known.");
  $("feeder").hidden = !current();
  if (!current()) return;
  say($("time"), clock(now, current().timezone, { weekday: "short", month: "short", day: "numeric", timeZoneName: "short" }));
  document.querySelectorAll("[data-feeder]").forEach((name) => say(name, chosen));
  showControls(current());
  showMargin(current().live?.margin ?? {});
}

function showMargin(margins) {
  $("margins").replaceChildren(...Object.entries(margins).map(([period, own]) => element("tr", {},
    element("td", {}, PERIODS[period]),
    ...[own.wholesale_cost_usd, own.credits_usd, own.bills_usd, own.margin_usd].map((usd) => element("td", {}, money(usd))))));
  const unbilled = margins.month?.unbilled_kwh;
  say($("margin-words"), !Object.keys(margins).length ? "Nothing has been posted yet."
    : "As posted so far. Bills are net of credits, and the margin is bills less the wholesale cost." +
      (unbilled >= 1 ? ` ${number(unbilled)} kWh of this month are on no bill: losses, or meters that have yet to report.` : ""));
}

// The fields are filled only when what they show has changed, so that a refresh never undoes typing.
function showControls(feeder) {
  const retailers = Object.keys(feeder.strikes_usd_mwh);
  $("strike").hidden = $("emergency").hidden = !retailers.length;
  $("emergency-end").hidden = !feeder.emergency_until;
  $("retailer").hidden = retailers.length < 2;
  const settings = JSON.stringify([chosen, feeder.limit_kw, feeder.mode, feeder.strikes_usd_mwh]);
  if (filledFor === settings) return;
  filledFor = settings;
  $("limit-kw").value = feeder.limit_kw ?? "";
  $("mode-name").value = feeder.mode;
  $("retailer").replaceChildren(...retailers.map((name) => element("option", { value: name }, name)));
  $("strike-price").value = feeder.strikes_usd_mwh[retailers[0]] ?? "";
}

function showHistory(axis) {
  const { history, now } = overview, limit = current().limit_kw;
  const slots = (plan, values) => values.map((kw, slot) => [plan.interval_start + slot * plan.step_s, kw]);
  const plans = overview.latest["feeder-plan"] ?? [];
  chart($("load"), { unit: "kW", axis, lines: [
    { name: "Load", ink: "blue", holds: 300, points: history.load_kw },
    { name: "Estimated load", ink: "blue", dashed: true, holds: 300, points: history.estimated_load_kw },
    { name: "Plan", ink: "green", holds: plans[0]?.step_s, points: plans.flatMap((plan) => slots(plan, plan.planned_kw)) },
    { name: "Network's limit", ink: "orange", holds: 300, points: history.network_limit_kw },
    history.limit_kw ? { name: "Limit", ink: "red", dashed: true, holds: 300, points: history.limit_kw }
      : { name: "Limit now", ink: "red", dashed: true, points: [[axis.from, limit], [now, limit]] },
  ] });
  const strike = Object.values(current().strikes_usd_mwh)[0];
  chart($("prices"), { unit: "USD/MWh", axis, lines: [
    { name: "Wholesale", ink: "grey", points: history.wholesale_usd_mwh },
    { name: "Local", ink: "blue", holds: 300, points: history.price_usd_mwh },
    { name: "Strike", ink: "red", dashed: true, points: [[axis.from, strike], [now, strike]] },
  ] });
}

function showBook() {
  const price = recent("local-price");
  const book = overview.latest["order-book"]?.find((each) => each.interval_start === price?.interval_start);
  if (($("book-card").hidden = $("asked-card").hidden = !book?.load_kw.length)) return;
  const { curve, price_usd_mwh: cleared } = price, asked = $("asked").valueAsNumber;
  const bidAt = (at) => book.load_kw[book.price_usd_mwh.findLastIndex((bid) => bid >= at)] ?? 0;
  const fitAt = (at) => curve.unresponsive_kw - price.unresponsive_kw +
    curve.responsive_kw / (1 + Math.exp((at - curve.middle_usd_mwh) / curve.spread_usd_mwh));
  // Bids at the cap would squeeze all others into the chart's edge.
  const usual = book.price_usd_mwh.filter((bid) => bid < 9999).concat(cleared, 0);
  const axis = numberAxis(Math.min(0, cleared), Math.max(...usual, Math.min(asked || 0, 20_000)));
  const prices = Array.from({ length: 201 }, (_, n) => axis.from + ((axis.to - axis.from) * n) / 200);
  chart($("book"), { unit: "kW bid, by USD/MWh", axis, lines: [
    { name: "Bids", ink: "blue", points: prices.map((at) => [at, bidAt(at)]) },
    { name: "Fit", ink: "orange", dashed: true, points: curve ? prices.map((at) => [at, fitAt(at)]) : [] },
    { name: "Cleared", ink: "green", points: [[cleared, 0], [cleared, bidAt(axis.from)]] },
  ] });
  // Bids at the cleared price itself may have been denied, so the count starts from what was awarded.
  const way = asked < cleared ? "come" : "leave";
  const moving = Math.max((price.awarded_kw - bidAt(asked)) * (asked < cleared ? -1 : 1), 0);
  const fitted = curve ? ` (${number(Math.abs(fitAt(cleared) - fitAt(asked)))} kW by the fitted curve)` : "";
  say($("leaving"), Number.isNaN(asked) ? "" : `${number(moving)} kW would ${way}${fitted}, from ${number(cleared, 2)} USD/MWh now.`);
  say($("fit"), `${number(book.bids)} bids, ${number(price.awarded_kw)} kW awarded. Entropy ${number(price.entropy, 2)}` +
    (curve ? `, elasticity ${number(curve.elasticity, 2)}.` : ", no fit."));
}

function showNetwork(axis) {
  const state = recent("network-state"), least = overview.min_voltage_pu;
  $("nodes-card").hidden = !state?.voltage_pu.length;
  if (($("network-card").hidden = !state)) return;
  const bound = (from, to) => ({ name: "Least allowed", ink: "red", dashed: true, points: [[from, least], [to, least]] });
  chart($("voltage"), { unit: "per unit", axis, zero: false, digits: 3, lines: [
    { name: "Lowest", ink: "blue", holds: 300, points: overview.history.lowest_voltage_pu }, bound(axis.from, axis.to),
  ] });
  const ends = state.extremes, limits = overview.latest["feeder-limits"]?.findLast((each) => each.horizon === "now");
  say($("network"), (ends ? `Lowest ${number(ends.lowest_voltage_pu, 3)} at node ${ends.lowest_voltage_node}. ` : `No estimate: ${state.status}. `) +
    (limits ? `The network allows ${number(limits.limit_kw[0])} kW, set by ${limits.binding[0]}. ` : "") + (ends?.violations.join(". ") ?? ""));
  const last = Math.max(state.voltage_pu.length - 1, 1), every = Math.ceil(last / 4);
  const ticks = overview.nodes.map((name, n) => [n, name]).filter(([n]) => n % every === 0);
  chart($("nodes"), { unit: "per unit", axis: { from: 0, to: last, name: "Node", label: (n) => overview.nodes[n] ?? "" }, zero: false, digits: 3, lines: [
    { name: "Estimate", ink: "blue", points: state.voltage_pu.map((pu, n) => [n, pu]) }, bound(0, last),
  ] });
}

function showPrograms(axis) {
  const { history } = overview, levels = recent("service-levels"), wait = recent("hedge-wait");
  if (!($("hedge-card").hidden = !current().homes.hedge)) {
    chart($("set-back"), { unit: "homes", axis, lines: [{ name: "Set back", ink: "blue", holds: 300, points: history.homes_set_back }] });
    say($("hedge"), wait ? `No event: ${wait.reason}` : "");
  }
  if (($("priority-card").hidden = !levels)) return;
  chart($("served"), { unit: "% of homes served", axis, lines: COLORS.map((color) => ({
    name: color, ink: color === "yellow" ? "orange" : color, dashed: color === "yellow", holds: 300,
    points: history[`${color}_served`]?.map(([at, share]) => [at, share * 100]),
  })) });
  $("colors").replaceChildren(...COLORS.map((color) => element("span", { class: `chip ${color}${levels[color].served ? "" : " off"}` },
    `${color}: ${percent(levels[color].delivered)} delivered, ${percent(levels[color].promised)} promised`)));
}

function showOverview() {
  if (!overview) return;
  const axis = timeAxis(overview.now - SHOWN_S, overview.now + 300, current().timezone);
  showBook();
  showNetwork(axis);
  showPrograms(axis);
  showHistory(axis);
}

function describe({ made_at, changed_by, what, feeder_id, home_id, values }) {
  const brief = ["limit_kw", "mode", "strike_usd_mwh", "comfort", "client_id"].filter((name) => name in values);
  const place = [feeder_id !== "*" && feeder_id, home_id].filter(Boolean).join("/");
  return `${clock(made_at)}, ${changed_by}: ${values.by_hand ? "override by hand" : what} ${brief.map((name) => values[name] ?? "reset").join(" ")} ${place && `on ${place}`}`;
}

async function refresh() {
  let changes;
  [fleet, changes] = await Promise.all([api("GET", "/v1/feeders"), api("GET", "/v1/changes?limit=8")]);
  const largest = fleet.feeders.toSorted((a, b) => (b.homes.market ?? 0) - (a.homes.market ?? 0));
  const asked = (chosen ??= largest[0]?.feeder_id);
  showFleet();
  list($("changes"), changes.map(describe), "None.");
  const fresh = asked && (await api("GET", `${path(asked)}/overview`));
  if (asked === chosen) overview = fresh;
  showOverview();
}

async function order(method, what, body, done) {
  const { warnings = [] } = await api(method, what, body);
  await refresh().catch(() => {});
  return [done, ...warnings.map((warning) => `But ${warning}.`)].join(" ");
}

const setLimit = (limit_kw, done) => order("PUT", `${path()}/limit`, { limit_kw }, done);
on("limit", "submit", () => setLimit($("limit-kw").valueAsNumber, `The limit of ${chosen} is ${$("limit-kw").value} kW from its next decision.`));
on("limit-reset", "click", () => setLimit(null, `${chosen} is back at its enrolled limit.`));
on("mode", "submit", () => order("PUT", `${path()}/mode`, { mode: $("mode-name").value }, `The mode of ${chosen} is ${$("mode-name").value}.`));
on("retailer", "change", () => void ($("strike-price").value = current().strikes_usd_mwh[$("retailer").value]));
on("strike", "submit", () => {
  const body = { retailer: $("retailer").value, strike_usd_mwh: $("strike-price").valueAsNumber };
  return order("PUT", `${path()}/strike`, body, `The strike is ${body.strike_usd_mwh} USD/MWh.`);
});
on("emergency", "submit", () => {
  const minutes = $("emergency-minutes").valueAsNumber;
  if (!confirm(`Set back the hedge's homes on ${chosen} for ${minutes} minutes?`)) return "";
  return order("PUT", `${path()}/emergency`, { until: fleet.now + minutes * 60 }, "The emergency event is ordered.");
});
on("emergency-end", "click", () => order("DELETE", `${path()}/emergency`, undefined, "The emergency order has ended."));
on("release", "click", () =>
  confirm("Release every home on every feeder? They stay released until you set each feeder's mode again.") &&
  order("POST", "/v1/release", undefined, "All homes are released."));
on("asked", "input", showOverview);
addEventListener("resize", showOverview);

signIn(["operator"], () => {
  $("release").hidden = false;
  keepFresh(2, refresh);
});
