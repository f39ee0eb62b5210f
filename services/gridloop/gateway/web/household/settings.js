// The household's temperatures, and its choice between savings and comfort.

import { $, ask, notice, number, pause, say } from "../common.js";
import { act, plainly } from "./actions.js";
import { changed, degrees, fahrenheit, home, load, offers, rows, temperature, unit, write } from "./home.js";

const LIMITS = ["min_temperature_c", "max_temperature_c"], SETPOINTS = ["heating_setpoint_c", "cooling_setpoint_c"];
const SCALES = {
  F: { lowest: 40, highest: 100, step: 1, gap: 2, celsius: (value) => Number(((value - 32) / 1.8).toFixed(2)) },
  C: { lowest: 4, highest: 38, step: 0.5, gap: 1, celsius: (value) => value },
};
const RISKY_BELOW_C = 10, RISKY_ABOVE_C = 32;
const scale = () => SCALES[fahrenheit() ? "F" : "C"];
let editing = false, sliding = false, slides = 0;

export function showSettings() {
  $("settings").hidden = !offers("limits");
  $("setpoints").hidden = !offers("setpoints");
  $("slider").hidden = !offers("comfort");
  if (!offers("limits")) return;
  const { temperatures } = home.choices, { lowest, highest, step } = scale();
  for (const label of document.querySelectorAll(".degrees")) say(label, unit());
  for (const name of [...LIMITS, ...SETPOINTS]) {
    Object.assign($(name), { min: lowest, max: highest, step });
    const value = String(Math.round(degrees(temperatures[name]) / step) * step);
    if (!editing && $(name).value !== value) $(name).value = value;
  }
  const reported = temperatures.cooling_setpoint_c == null ? rows("thermostat-readings/hvac").at(-1) : temperatures;
  const own = reported ? `Your thermostat usually heats to ${temperature(reported.heating_setpoint_c)} and cools to ${temperature(reported.cooling_setpoint_c)}. ` : "";
  say($("own-setpoints"), offers("setpoints") ? "" : `${own}Set the temperatures you like on the thermostat itself, or in its app.`);
  if (!sliding) $("comfort").value = home.status.comfort * 100;
  say($("comfort-words"), `Your setting is ${number(home.status.comfort * 100)}% comfort. Toward savings, your home drifts further when power is expensive.`);
}

// The first thing that is wrong, as [its field, words].
function fault(names) {
  const { lowest, highest, gap } = scale();
  const [min, max, heating, cooling] = [...LIMITS, ...SETPOINTS].map((name) => $(name).valueAsNumber);
  const outside = names.find((name) => !($(name).valueAsNumber >= lowest && $(name).valueAsNumber <= highest));
  if (outside) return [outside, `Enter a temperature from ${lowest} to ${highest} ${unit()}.`];
  if (max - min < gap) return [LIMITS[1], `“No warmer than” must be at least ${gap} ${unit()} above “No colder than”.`];
  if (!offers("setpoints")) return null;
  if (cooling - heating < gap) return [SETPOINTS[1], `“Cool to” must be at least ${gap} ${unit()} above “Heat to”.`];
  if (min > heating) return [LIMITS[0], "“No colder than” cannot be above “Heat to”."];
  return max < cooling ? [LIMITS[1], "“No warmer than” cannot be below “Cool to”."] : null;
}

function showFault([field, words] = []) {
  for (const name of [...LIMITS, ...SETPOINTS]) $(name).setAttribute("aria-invalid", name === field);
  say($("temperatures-fault"), words ?? "");
  if (field) $(field).focus();
}

export function discardEdits() {
  editing = false;
  showFault();
}

$("temperatures").addEventListener("input", () => (editing = true));
act("temperatures", "submit", async () => {
  const names = offers("setpoints") ? [...SETPOINTS, ...LIMITS] : LIMITS, wrong = fault(names);
  showFault(wrong ?? []);
  if (wrong) return "";
  const chosen = Object.fromEntries(names.map((name) => [name, scale().celsius($(name).valueAsNumber)]));
  if (chosen.min_temperature_c < RISKY_BELOW_C || chosen.max_temperature_c > RISKY_ABOVE_C) {
    const text = `Your home could be left at ${temperature(chosen.min_temperature_c)} or ${temperature(chosen.max_temperature_c)}. That can harm older people, children, anyone who is ill, and pets.`;
    if (!(await ask({ title: "Allow such a wide range?", text, yes: "Save it" }))) return "";
  }
  await write("choices", "PUT", "temperatures", chosen);
  editing = false;
  changed();
  load("status").catch(() => {});
  return "Your temperatures are saved.";
});

$("comfort").addEventListener("input", () => (sliding = true));
$("comfort").addEventListener("change", async () => {
  // Each press of an arrow key is a change, so only the last of a run is sent.
  const mine = ++slides;
  await pause(0.4);
  if (mine !== slides) return;
  await write("status", "PUT", "comfort", { comfort: $("comfort").value / 100 }).then(
    () => notice("Your comfort setting is saved."),
    (error) => notice(`That may not have worked. ${plainly(error)}`, true),
  );
  if (mine === slides) sliding = false;
  changed();
});
