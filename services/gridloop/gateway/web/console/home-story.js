// From a home's history to what it was asked, when and why. It draws nothing.

import { dollars } from "../common.js";
import { CAUSES } from "./event-words.js";
import { device, difference, price, temperature } from "./words.js";

const INTERVAL_S = 300;
// A home this near to its setpoint did not need to run, so being told to wait asked nothing of it.
const NEED_C = 0.3;

const rowsOf = (history, kind) => history.records[kind] ?? [];
export const lastAt = (points, at, withinS) => points.findLast(([time]) => time <= at && time > at - withinS)?.[1];

// Both kinds of thermostat's reports in one form. A relay reports no setpoints, so the present ones stand in.
export function reports(history, record, own) {
  const relay = rowsOf(history, "hvac-readings/hvac").map((row) => ({ ...own, ...row, duration_s: INTERVAL_S }));
  const setpoint = rowsOf(history, "thermostat-readings/hvac").map((row) => ({
    ...row, mode: Math.sign(row.heating_s - row.cooling_s),
    power_kw: (row.cooling_s * (record.hvac?.cooling_kw ?? 0) + (record.hvac?.heating === "gas" ? 0 : row.heating_s * (record.hvac?.heating_kw ?? 0))) / row.duration_s,
  }));
  return [...relay, ...setpoint].sort((a, b) => a.interval_start - b.interval_start);
}

// Each row holds until its `until`, or until a later one takes its place.
const holding = (rows) => rows.toSorted((a, b) => a.interval_start - b.interval_start)
  .map((row, place, all) => ({ ...row, from: row.interval_start, to: Math.min(row.until, all[place + 1]?.interval_start ?? Infinity) }))
  .filter(({ from, to }) => to > from);

function joined(stretches) {
  const all = [];
  for (const stretch of stretches) {
    const last = all.at(-1);
    if (last?.words === stretch.words && last.to >= stretch.from) last.to = stretch.to;
    else all.push({ ...stretch });
  }
  return all;
}

function atPrice(points, name) {
  return (stretch) => {
    const prices = points.filter(([at]) => at >= stretch.from - (name === "wholesale" ? 600 : 0) && at < stretch.to).map(([, usdMwh]) => usdMwh);
    return { ...stretch, words: prices.length ? `${stretch.words}, with the ${name} price at up to ${price(Math.max(...prices))}` : stretch.words };
  };
}

function marketStretches(history, reported) {
  const interval = (row, words) => ({ from: row.interval_start, to: row.interval_start + INTERVAL_S, words, name: "Asked to use less", ink: "blue" });
  const before = (row) => reported.findLast((report) => report.interval_start < row.interval_start) ?? {};
  const needed = (report) => report.indoor_c > report.cooling_setpoint_c + NEED_C || report.indoor_c < report.heating_setpoint_c - NEED_C;
  const waits = rowsOf(history, "awards/hvac").filter((row) => !row.power_kw && needed(before(row)));
  const moved = rowsOf(history, "setpoint-awards").filter((row) => row.cooling_setpoint_c || row.heating_setpoint_c).map((row) => {
    const own = before(row), eased = row.cooling_setpoint_c > own.cooling_setpoint_c || (row.heating_setpoint_c > 0 && row.heating_setpoint_c < own.heating_setpoint_c);
    return eased ? interval(row, "Its setpoint was moved to use less") : { ...interval(row, "Asked to cool or heat ahead"), name: "Asked to run ahead", ink: "green" };
  });
  return [...joined(waits.map((row) => interval(row, "Heating and cooling were told to wait"))), ...joined(moved)]
    .map(atPrice(history.local_price_usd_mwh, "local"));
}

function eventStretches(events) {
  const called = [...events.upcoming, ...(events.past ?? [])].filter(({ role, status, cause }) => role === "called" && status !== "cancelled" && cause !== "price");
  return called.flatMap((event) => [
    ...(event.precool_from ? [{ from: event.precool_from, to: event.start, words: "Asked to cool ahead of an event", name: "Asked to run ahead", ink: "green" }] : []),
    { from: event.start, to: event.back_at ?? event.end, setback_c: event.setback_c, name: "Set back", ink: "purple",
      words: `${CAUSES[event.cause]}: set back ${difference(event.setback_c)}${event.earned_usd == null ? "" : `, which earned ${dollars(event.earned_usd)}`}` },
  ]);
}

// What is left of a stretch outside some others.
const outside = (others) => (stretch) => others.reduce((parts, other) => parts.flatMap((part) =>
  [{ ...part, to: Math.min(part.to, other.from) }, { ...part, from: Math.max(part.from, other.to) }].filter(({ from, to }) => to > from)), [stretch]);

// Stretches of time, each { from, to, words, name, ink }, with `setback_c` where the thermostat was set back.
export function stretches(history, reported, events) {
  const choices = [...rowsOf(history, "override").map((row) => ({ ...row, words: "The household changed the thermostat by hand" })),
    ...rowsOf(history, "opt-out").map((row) => ({ ...row, words: "The household opted out" }))];
  const own = joined(holding(choices).map(({ from, to, words }) => ({ from, to, words, name: "Household in control", ink: "orange" })));
  const setBack = joined(holding(rowsOf(history, "setbacks")).map(({ from, to, setback_c }) => (
    { from, to, setback_c, words: `Set back ${difference(setback_c)}`, name: "Set back", ink: "purple" }))).map(atPrice(history.wholesale_usd_mwh, "wholesale"));
  const asked = [...setBack, ...marketStretches(history, reported), ...eventStretches(events)].flatMap(outside(own));
  return [...own, ...asked].filter(({ from }) => from <= history.now).sort((a, b) => a.from - b.from);
}

// Whether the home is being heated or cooled: as it last ran, or else by the setpoint that is nearer.
export function heats(reported) {
  const ran = reported.findLast((report) => report.mode), last = reported.at(-1);
  return ran ? ran.mode > 0 : last?.indoor_c < (last?.heating_setpoint_c + last?.cooling_setpoint_c) / 2;
}

// The setpoint that held in a report: what the thermostat said, or else its own with any setback.
export function setpointIn(report, heating, all) {
  const side = heating ? "heating_setpoint_c" : "cooling_setpoint_c";
  const setback = Math.max(0, ...all.filter(({ from, to }) => from <= report.interval_start && report.interval_start < to).map(({ setback_c = 0 }) => setback_c));
  return report[`held_${side}`] ?? report[side] + (heating ? -setback : setback);
}

// Sentences about one moment.
export function explain(at, history, reported, all) {
  const report = reported.findLast((each) => each.interval_start <= at && at < each.interval_start + each.duration_s);
  const asked = all.filter(({ from, to }) => from <= at && at < to).map(({ words }) => `${words}.`);
  const heating = heats(reported), outdoor = lastAt(history.outdoor_c, at, 7200);
  const [local, wholesale] = [lastAt(history.local_price_usd_mwh, at, INTERVAL_S), lastAt(history.wholesale_usd_mwh, at, 900)];
  const others = Object.entries(history.records).filter(([name]) => name.startsWith("awards/") && name !== "awards/hvac").flatMap(([name, rows]) => {
    const award = rows.find((row) => row.interval_start <= at && at < row.interval_start + INTERVAL_S);
    return award?.power_kw ? [`The ${device(name.slice("awards/".length))} was ${award.power_kw > 0 ? "allowed to run" : "asked to give power"}.`] : [];
  });
  return {
    asked: asked.length ? asked : ["No setback, wait or override is on record for that time."],
    seen: [
      !report ? "The thermostat has sent no report for that time."
        : `It was ${temperature(report.indoor_c)} indoors with the setpoint at ${temperature(setpointIn(report, heating, all))}, and the unit ${["cooled", "was off", "heated"][report.mode + 1]}.`,
      outdoor != null && `Outdoors it was ${temperature(outdoor)}.`,
      local != null ? `The local price was ${price(local)}.` : wholesale != null && `The wholesale price was ${price(wholesale)}.`,
      ...others,
    ].filter(Boolean),
  };
}
