// A home's last day on one time axis, and the answer for one moment of it.

import { chart, timeRange } from "../charts.js";
import { $, dollars, element, fill, number } from "../common.js";
import { DAY_S, fromField, period, span, when } from "../times.js";
import { explain, heats, reports, setpointIn, stretches } from "./home-story.js";
import { choose, chosen } from "./lists.js";
import { degrees, unit } from "./words.js";

const STEP_S = 900;
const range = timeRange(() => showTimeline());
let home;

export function showTimeline(fresh = home) {
  home = fresh;
  if (!home) return;
  const { history, record, temperatures, events, timeZone } = home;
  const reported = reports(history, record, temperatures), all = stretches(history, reported, events);
  const shared = { axis: range.axis(history.now, timeZone), bands: all, group: "home", height: 150 };
  showTemperatures(shared, reported, all);
  showPowerAndPrice(shared, reported);
  showLog(shared.axis, all);
  showMoment(reported, all);
}

function showTemperatures(shared, reported, all) {
  const heating = heats(reported), holds = reported.at(-1)?.duration_s, { history } = home;
  $("weather-credit").hidden = !history.weather_by_open_meteo;
  chart($("temperatures"), { ...shared, title: "Temperature", unit: unit(), zero: false, digits: 1, height: 210, empty: "The thermostat sent nothing in this time.", lines: [
    { name: "Indoors", ink: "blue", points: reported.flatMap((report, place) => {
      const end = report.interval_start + report.duration_s, silence = reported[place + 1]?.interval_start > end + 2 * report.duration_s;
      return [[end, degrees(report.indoor_c)], ...(silence ? [[end + report.duration_s, null]] : [])];
    }) },
    { name: heating ? "Heating setpoint" : "Cooling setpoint", ink: "green", dashed: true, holds,
      points: reported.map((report) => [report.interval_start, degrees(setpointIn(report, heating, all))]) },
  ] });
}

function showPowerAndPrice(shared, reported) {
  const { records, local_price_usd_mwh, wholesale_usd_mwh } = home.history, meter = records["meter-readings"] ?? [], plans = records["power-profiles"] ?? [];
  chart($("power"), { ...shared, title: "Power", unit: "kW", digits: 1, empty: "No reading has come for this time.", lines: [
    { name: "Whole home", ink: "grey", holds: meter.at(-1)?.duration_s, points: meter.map((row) => [row.interval_start, (row.energy_kwh * 3600) / row.duration_s]) },
    { name: "Heating and cooling", ink: "blue", holds: reported.at(-1)?.duration_s, points: reported.map((report) => [report.interval_start, report.power_kw]) },
    { name: "Low price up to", ink: "red", dashed: true, holds: plans[0]?.step_s,
      points: plans.flatMap((plan) => plan.limit_kw.map((kw, slot) => [plan.interval_start + slot * plan.step_s, kw])) },
  ] });
  chart($("prices"), { ...shared, title: "Price", unit: "$/MWh", digits: 2, lines: [
    { name: "Wholesale", ink: "orange", holds: 900, points: wholesale_usd_mwh },
    { name: "Local", ink: "blue", holds: 300, points: home.record.program === "market" ? local_price_usd_mwh : [] },
  ] });
}

// A day's bill stands at the day's end, or at the present while the day runs.
function showLog(axis, all) {
  const { history: { now }, bills, timeZone } = home;
  const billed = bills.days.slice(-3).map((bill) => {
    const end = fromField(`${bill.period}T23:59`, timeZone), words = `Bill for ${period(bill.period)}${end > now ? " so far" : ""}`;
    return { from: Math.min(end, now), words: `${words}: ${dollars(bill.amount_usd)} for ${number(bill.energy_kwh, 1)} kWh` };
  });
  const shown = [...all, ...billed].filter(({ from, to = from }) => to >= axis.from && from <= axis.to).sort((a, b) => b.from - a.from);
  fill($("log"), !shown.length ? element("p", { class: "empty" }, "No signal, override or bill is on record in this time.")
    : element("dl", { class: "log" }, ...shown.flatMap(({ from, to, words }) =>
      [element("dt", {}, to ? span(from, to, timeZone, now) : when(from, timeZone, now)), element("dd", {}, words)])));
}

function showMoment(reported, all) {
  const { history, timeZone } = home, { now } = history, latest = now - (now % STEP_S) - STEP_S;
  const at = Number(chosen("at")) || latest, moments = Array.from({ length: DAY_S / STEP_S + 1 }, (_, back) => latest + STEP_S - back * STEP_S);
  // New options would close the list under someone who is choosing from it.
  if (document.activeElement !== $("at")) {
    fill($("at"), ...[...new Set([...moments, at])].sort((a, b) => b - a).map((value) => element("option", { value }, when(value, timeZone, now))));
    $("at").value = at;
  }
  if (at < now - DAY_S - STEP_S) return fill($("why"), element("p", {}, "A home's history is kept for about a day."));
  const { asked, seen } = explain(Number($("at").value), history, reported, all);
  fill($("why"), element("p", {}, element("b", {}, asked.join(" "))), element("p", {}, seen.join(" ")));
}

$("range").append(range.control);
$("at").addEventListener("change", () => {
  choose("at", $("at").value);
  showTimeline();
});
