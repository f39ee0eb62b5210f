// What the page knows of the home, and how its temperatures and prices are written.

import { $, number } from "../common.js";
import { api } from "../session.js";
import { when } from "../times.js";

// Each part is undefined until it has loaded, and null if it never could be.
export const home = { path: "", status: undefined, choices: undefined, consent: undefined, history: undefined, bills: undefined, events: undefined };
export const changes = new EventTarget();
export const changed = () => changes.dispatchEvent(new Event("change"));
let writes = 0;

// A reply that was asked for before a write must not undo what the write has shown.
export async function load(part) {
  const before = writes;
  try {
    const fresh = await api("GET", `${home.path}/${part}`);
    if (before === writes || !home[part]) home[part] = fresh;
  } catch (error) {
    home[part] ??= null;
    throw error;
  } finally {
    changed();
  }
}

// The reply is one of the parts.
export async function write(part, method, path, body) {
  home[part] = await api(method, `${home.path}/${path}`, body);
  writes += 1;
  changed();
}

export const offers = (control) => Boolean(home.choices?.controls.includes(control));
export const rows = (kind) => home.history?.records[kind] ?? [];
export const at = (seconds) => when(seconds, home.status.timezone, home.status.now);
export const awaited = (part) => (part === undefined ? "Loading…" : "This cannot be shown just now. We will keep trying.");

export function indoorPoints() {
  const readings = [...rows("hvac-readings/hvac"), ...rows("thermostat-readings/hvac")];
  return readings.map((row) => [row.interval_start + (row.duration_s ?? 300), row.indoor_c]).sort(([one], [other]) => one - other);
}

export const fahrenheit = () => $("unit").value === "F";
export const unit = () => `°${$("unit").value}`;
export const degrees = (celsius) => (fahrenheit() ? celsius * 1.8 + 32 : celsius);
export const temperature = (celsius) => `${number(degrees(celsius), fahrenheit() ? 0 : 1)} ${unit()}`;
export const difference = (celsius) => `${number(celsius * (fahrenheit() ? 1.8 : 1), fahrenheit() ? 0 : 1)} ${unit()}`;
export const cents = (usdMwh) => `${number(usdMwh / 10, 1)}¢`;
