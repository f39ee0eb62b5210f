// The console's words for what the API names, and the addresses of its views.

import { count, dollars, element, number } from "../common.js";

export const PROGRAMS = { market: "Local market", hedge: "Price-spike events", dapp: "Day-ahead plan", priority: "Priority service", flat: "Flat rate" };
export const STANDINGS = { taking_part: "Taking part", opted_out: "Opted out", overridden: "Changed by hand", protected: "Protected", left: "Has left" };
export const HEALTH = { reporting: "Reporting", not_following: "Not following signals", silent: "Not reporting", awaited: "Not yet heard from" };

// What one feeder, and what several, are said to do.
export const CONCERNS = {
  set_aside: ["is stopped by a fault", "are stopped by a fault"],
  over_limit: ["is over its limit", "are over their limits"],
  books_unbalanced: ["has books that do not balance", "have books that do not balance"],
  missing_data: ["is missing data", "are missing data"],
  silent_devices: ["has devices that are not reporting", "have devices that are not reporting"],
  devices_not_following: ["has devices that are not following signals", "have devices that are not following signals"],
  emergency: ["is under an emergency order", "are under an emergency order"],
  event: ["has homes set back", "have homes set back"],
  released: ["is released", "are released"],
  shadow: ["is only watching", "are only watching"],
};

export const headline = ({ kind, feeders }) => `${count(feeders, "feeder")} ${CONCERNS[kind][feeders === 1 ? 0 : 1]}`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "")}.`;
export const named = (kind, id) => (id.toLowerCase().startsWith(kind.toLowerCase()) ? id : `${kind} ${id}`);
export const device = (kind) => (kind === "hvac" ? "thermostat" : kind.replaceAll("_", " "));
export const kw = (value) => (value == null ? "–" : `${number(value, Math.abs(value) < 10 ? 1 : 0).replace(/\.0$/, "")} kW`);
export const price = (usdMwh) => (usdMwh == null ? "–" : `${dollars(usdMwh, Math.abs(usdMwh) < 1000 ? 2 : 0)}/MWh`);
export const total = (counts) => Object.values(counts).reduce((sum, each) => sum + each, 0);
export const state = (severity, ...words) => element("span", { class: `mark ${severity}` }, ...words);
export const options = (names) => Object.entries(names).map(([value, name]) => element("option", { value }, name));

// Empty values are left out, and a list repeats its name.
export function query(values) {
  const pairs = Object.entries(values).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const text = String(new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")));
  return text && `?${text}`;
}

export const address = (view, values = {}) => `/operator/${view}${query(values)}`;
export const link = (view, values, text) => element("a", { href: address(view, values) }, text);
export const feederLink = (feeder) => link("feeder", { feeder }, feeder);
export const homeLink = (feeder, home) => link("home", { feeder, home }, home);
export const feederPath = (feeder) => `/v1/feeders/${encodeURIComponent(feeder)}`;
export const homePath = (feeder, home) => `${feederPath(feeder)}/homes/${encodeURIComponent(home)}`;

// Temperatures are in the unit that was last chosen in this browser.
export const unit = () => (localStorage.getItem("gridloop unit") === "C" ? "°C" : "°F");
export const degrees = (celsius) => (celsius == null || unit() === "°C" ? celsius : celsius * 1.8 + 32);
export const temperature = (celsius) => `${number(degrees(celsius), 1).replace(/\.0$/, "")} ${unit()}`;
export const difference = (celsius) => `${number(celsius * (unit() === "°C" ? 1 : 1.8), 1).replace(/\.0$/, "")} ${unit()}`;
