// The charts, and the bill.

import { chart, timeAxis, timeRange } from "../charts.js";
import { $, dollars, element, fill, number, say, table } from "../common.js";
import { DAY_S, HOUR_S, period, span } from "../times.js";
import { at, awaited, changed, degrees, home, indoorPoints, rows, unit } from "./home.js";

const range = timeRange(changed);
$("range").append(range.control);

const scaled = (points, change) => (points ?? []).map(([moment, value]) => [moment, value == null ? null : change(value)]);
const inCents = (points) => scaled(points, (price) => price / 10);
const otherwise = (words) => (home.history ? words : awaited(home.history));

function meteredUntil() {
  const last = rows("meter-readings").at(-1);
  return last && Math.min(last.interval_start + last.duration_s, home.status.now);
}

function eventBands() {
  const events = [...(home.events?.upcoming ?? []), ...(home.events?.past ?? [])];
  return events.filter((event) => event.status !== "cancelled").map((event) => ({ name: "Event", ink: "purple", from: event.start, to: event.end }));
}

// What a thermostat that takes setpoints was set to, on the side that the weather calls for.
function setpointPoints() {
  const readings = rows("thermostat-readings/hvac");
  const side = readings.some((row) => row.heating_s > 0) && !readings.some((row) => row.cooling_s > 0) ? "heating" : "cooling";
  return readings.map((row) => [row.interval_start, row[`held_${side}_setpoint_c`] ?? row[`${side}_setpoint_c`]]);
}

export function showCharts() {
  const { history, status: { now, timezone, signal } } = home;
  const indoors = indoorPoints();
  const shared = { axis: range.axis(now, timezone), bands: eventBands(), group: "day" };
  chart($("temperature-chart"), { ...shared, title: "Temperature", unit: unit(), zero: false, empty: otherwise("Your thermostat has not reported in this time."), lines: [
    { name: "Indoors", ink: "blue", points: scaled(indoors, degrees) },
    { name: "Thermostat set to", ink: "green", dashed: true, holds: 900, points: scaled(setpointPoints(), degrees) },
    { name: "Outdoors", ink: "orange", dashed: true, points: indoors.length ? scaled(history.outdoor_c, degrees) : [] },
  ] });
  $("weather-credit").hidden = !history?.weather_by_open_meteo;
  $("prices").hidden = signal.program === "flat" || signal.program === "dapp";
  say($("prices-words"), signal.pays_is_estimate ? "The price for your devices follows this one." : "Your provider pays this price, not you. Using less while it is high is what saves money.");
  chart($("price-chart"), { ...shared, title: "What power costs on the grid", unit: "¢ per kWh", digits: 1, height: 160, empty: otherwise("No prices for this time."), lines: [
    { name: "Grid price", ink: "blue", points: inCents(history?.wholesale_usd_mwh) },
  ] });
  showUse(shared.bands);
}

// It ends where the meter's readings do, which may be days ago.
function showUse(bands) {
  const { now, timezone } = home.status, hours = new Map();
  for (const { interval_start: start, energy_kwh, duration_s } of rows("meter-readings")) {
    const hour = start - (start % HOUR_S), [kwh, seconds] = hours.get(hour) ?? [0, 0];
    hours.set(hour, [kwh + energy_kwh, seconds + duration_s]);
  }
  const days = rows("power-profiles"), until = meteredUntil() ?? now;
  const limits = days.flatMap((day) => day.limit_kw.map((kw, slot) => [day.interval_start + slot * day.step_s, kw]));
  const to = limits.length ? now + DAY_S / 2 : until;
  say($("use-words"), hours.size ? `Your meter's latest readings: ${span(Math.max(Math.min(...hours.keys()), until - DAY_S), until, timezone)}.` : "");
  chart($("use-chart"), { title: "Electricity used", unit: "kW", digits: 1, height: 160, bands, axis: timeAxis(until - DAY_S, to, timezone), empty: otherwise("Your meter has not reported lately."), lines: [
    { name: "Used, by the hour", ink: "blue", holds: HOUR_S, points: [...hours].map(([hour, [kwh, seconds]]) => [hour, (kwh * HOUR_S) / seconds]) },
    { name: "Low price up to", ink: "green", dashed: true, holds: days[0]?.step_s, points: limits },
  ] });
}

const credit = (bill) => -Object.entries(bill.by_kind_usd).reduce((sum, [kind, usd]) => sum + (/(^|_)credit$/.test(kind) ? usd : 0), 0);

function headline({ days, months, total }) {
  if (!days.length) return "Nothing has been billed yet";
  if (credit(total) >= 0.005 && total.saved_usd > 0) return `${dollars(credit(total))} earned in credits so far`;
  if (Math.abs(total.saved_usd) < 0.005) return `${dollars(months.at(-1).amount_usd)} for ${period(months.at(-1).period)}`;
  return total.saved_usd > 0 ? `${dollars(total.saved_usd)} saved so far` : `${dollars(-total.saved_usd)} more than at the flat rate`;
}

function meterWords() {
  const until = meteredUntil();
  if (!home.history || until > home.status.now - 2 * HOUR_S) return "";
  const last = until ? `Your meter has reported up to ${at(until)}.` : "Your meter has not reported lately.";
  return `${last} Meters often report a day or two late, and your bill and credits catch up when they do.`;
}

export function showBills() {
  const { bills } = home;
  say($("saved"), bills ? headline(bills) : "");
  say($("metered"), meterWords());
  if (!bills) return fill($("bills"), element("p", { class: "empty" }, awaited(bills)));
  const shown = [...bills.days.slice(-7).reverse(), ...bills.months.slice(-12).reverse()];
  const isSaving = shown.some((bill) => Math.abs(bill.saved_usd - credit(bill)) >= 0.005);
  const columns = [
    ["kWh", (bill) => number(bill.energy_kwh, 1)],
    shown.some(credit) && ["Credit", (bill) => dollars(credit(bill))],
    ["To pay", (bill) => dollars(bill.amount_usd)],
    isSaving && ["Saved", (bill) => dollars(bill.saved_usd)],
  ].filter(Boolean);
  const row = (bill) => [period(bill.period), ...columns.map(([, cell]) => cell(bill))];
  fill($("bills"), shown.length > 0 && table("My bill", ["When", ...columns.map(([name]) => ({ name, figures: true }))], shown.map(row)));
  const saved = isSaving ? "“Saved” compares the same electricity at the flat rate. " : "";
  say($("bills-words"), shown.length ? `${saved}Delivery charges are not included, and the last hours may not be billed yet.` : "");
}
