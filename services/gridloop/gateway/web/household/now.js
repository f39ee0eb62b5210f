// What the home is doing, and taking back control.

import { $, element, facts, fill, number, say } from "../common.js";
import { when } from "../times.js";
import { act } from "./actions.js";
import { at, cents, difference, fahrenheit, home, indoorPoints, load, offers, rows, temperature, write } from "./home.js";

const STATUSES = {
  opted_out: "You are in control", protected: "You are in control", released: "You are in control",
  shadow: "You are in control", left: "You are not taking part",
};
const USUAL = "Running as usual";

function headline(signal) {
  if (signal.by_hand) return "Changed by hand";
  if (signal.status !== "active") return STATUSES[signal.status] ?? USUAL;
  if (signal.precool_c) return "Cooling ahead of an event";
  const held = signal.cooling_setpoint_c ?? signal.heating_setpoint_c, hvac = signal.devices.hvac;
  if (held != null) return `Thermostat at ${temperature(held)} for now`;
  if (signal.setback_c) return `Thermostat eased off by ${difference(signal.setback_c)}`;
  if (hvac) return hvac.action === "wait" ? "Heating and cooling wait" : hvac.mode === "heat" ? "Heating" : "Cooling";
  if (signal.limit_kw != null) return `${signal.program === "dapp" ? "Low price up to" : "You can use"} ${number(signal.limit_kw, 1)} kW`;
  return USUAL;
}

// The server writes its reasons in °F.
function inChosenUnit({ reason, setback_c }) {
  if (fahrenheit()) return reason;
  return reason
    .replace(/by (\d+) °F/g, (_, amount) => `by ${difference(setback_c || amount / 1.8)}`)
    .replace(/(\d+) °F/g, (_, amount) => temperature((amount - 32) / 1.8));
}

export function showNow() {
  const { signal, now, timezone } = home.status;
  const lately = (point) => point?.[0] > now - 7200 && point;
  const indoor = lately(indoorPoints().at(-1)), outdoor = lately(home.history?.outdoor_c.at(-1));
  say($("subtitle"), [signal.home_id, home.choices?.program, when(now, timezone)].filter(Boolean).join(" · "));
  say($("doing"), headline(signal));
  say($("reason"), inChosenUnit(signal));
  $("present").classList.toggle("asked", Boolean(signal.setback_c || signal.cooling_setpoint_c || signal.heating_setpoint_c));
  fill($("colors"), ...Object.entries(signal.colors).map(([color, served]) =>
    element("span", { class: `chip ${color}${served ? "" : " off"}` }, `${color} strip: ${served ? "on" : "off"}`)));
  facts($("now"), [
    indoor && ["Indoors", temperature(indoor[1])],
    outdoor && ["Outdoors", temperature(outdoor[1])],
    signal.pays_usd_mwh != null && ["You pay per kWh", `${signal.pays_is_estimate ? "about " : ""}${cents(signal.pays_usd_mwh)}`],
    signal.delivery_usd_mwh > 0 && [signal.pays_usd_mwh == null ? "Delivery per kWh" : "Plus delivery", cents(signal.delivery_usd_mwh)],
  ]);
  showDevices();
  showControl();
}

const STATES = {
  car: (row) => row.needed_kwh > 0 && `needs ${number(row.needed_kwh, 1)} kWh by ${at(row.departs_at)}`,
  water_heater: (row) => `its water is at ${temperature(row.water_c)}`,
  battery: (row) => `holds ${number(row.stored_kwh, 1)} kWh`,
};
const told = ({ action, power_kw }) => (action === "wait" ? "waits" : `${action === "run" ? "may draw" : "gives"} ${number(power_kw, 1)} kW`);
const did = ({ power_kw }) => (Math.abs(power_kw) < 0.05 ? "is idle" : `${power_kw > 0 ? "draws" : "gives"} ${number(Math.abs(power_kw), 1)} kW`);

// What each device is told, or else what it last did. Only some programs tell devices anything.
function showDevices() {
  const { signal, now } = home.status, readings = new Map(), commands = new Map(Object.entries(signal.devices));
  for (const [name, own] of Object.entries(home.history?.records ?? {})) {
    const [type, kind] = name.split("/");
    if (kind && type.endsWith("-readings") && own.at(-1).interval_start > now - 3600) readings.set(kind, own.at(-1));
  }
  const kinds = [...new Set([...commands.keys(), ...readings.keys()])].filter((kind) => kind !== "hvac").sort();
  fill($("devices"), ...kinds.map((kind) => {
    const command = commands.get(kind), reading = readings.get(kind);
    const state = reading && Object.hasOwn(STATES, kind) && STATES[kind](reading);
    return element("li", {}, `The ${kind.replaceAll("_", " ")} ${command ? told(command) : did(reading)}${state ? `, and ${state}` : ""}.`);
  }));
}

function showControl() {
  const { signal, opted_out_until: until } = home.status;
  $("control").hidden = !offers("opt_out");
  $("opt-out").hidden = Boolean(until);
  $("opt-in").hidden = !until;
  $("price-stays").hidden = !signal.pays_is_estimate;
  if (until) say($("opted-out"), `${signal.by_hand ? "Your change by hand holds" : "You have opted out"} until ${at(until)}.`);
  const byHand = rows("override").slice(-5).map((row) => at(row.interval_start));
  say($("overrides"), byHand.length ? `Changed by hand lately: ${byHand.join("; ")}.` : "");
}

export async function optOut(until) {
  await write("status", "PUT", "opt-out", { until });
  $("opt-in").querySelector("button").focus();
}

act("opt-out", "submit", async () => {
  await load("status");
  await optOut(home.status.now + Number($("opt-out-for").value));
});
act("opt-in", "submit", async () => {
  await write("status", "DELETE", "opt-out");
  $("opt-out").querySelector("button").focus();
});
