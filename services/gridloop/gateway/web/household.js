import { chart, timeAxis } from "./charts.js";
import { $, element, facts, number, on, pause, say } from "./common.js";
import { api, askToSignIn, keepFresh, request, signIn, signedIn } from "./session.js";
import { when } from "./times.js";

const STATUSES = {
  opted_out: "You are in control", protected: "You are in control", released: "You are in control",
  shadow: "You are in control", none: "Running as usual", left: "You have left",
};
let home, status, history, bills, sliding = false, writes = 0;

const fahrenheit = () => $("unit").value === "F";
const degrees = (celsius) => (fahrenheit() ? celsius * 1.8 + 32 : celsius);
const temperature = (celsius) => `${number(degrees(celsius), fahrenheit() ? 0 : 1)} °${$("unit").value}`;
const difference = (celsius) => `${number(celsius * (fahrenheit() ? 1.8 : 1), fahrenheit() ? 0 : 1)} °${$("unit").value}`;
const dollars = (usd) => (Math.abs(usd) < 0.005 ? 0 : usd).toLocaleString("en-US", { style: "currency", currency: "USD" });
const cents = (usdMwh) => `${number(usdMwh / 10, 1)}¢`;
const own = (kind) => history?.records[kind] ?? [];
const scaled = (points, change) => points.map(([at, value]) => [at, change(value)]);

function headline(signal) {
  if (signal.by_hand) return "Changed by hand";
  if (signal.status !== "active") return STATUSES[signal.status];
  if (signal.setback_c) return `Thermostat set back ${difference(signal.setback_c)}`;
  const hvac = signal.devices.hvac;
  if (hvac) return hvac.action === "wait" ? "Heating and cooling wait" : hvac.mode === "heat" ? "Heating" : "Cooling";
  if (signal.limit_kw != null) return `${signal.program === "dapp" ? "Low price up to" : "You can use"} ${signal.limit_kw.toFixed(1)} kW`;
  return "Running as usual";
}

function showNow() {
  const { signal, now, timezone } = status;
  const reading = own("hvac-readings/hvac").findLast((row) => row.interval_start > now - 3600);
  const outdoor = history?.outdoor_c.at(-1);
  $("weather-credit").hidden = !history?.weather_by_open_meteo;
  say($("title"), `My home: ${signal.home_id}`);
  say($("time"), when(now, timezone));
  say($("doing"), headline(signal));
  say($("reason"), signal.reason.replace(/by \d+ °F/, `by ${difference(signal.setback_c)}`));
  const chips = Object.entries(signal.colors).map(([color, served]) =>
    element("span", { class: `chip ${color}${served ? "" : " off"}` }, `${color} strip: ${served ? "on" : "off"}`));
  $("colors").replaceChildren(...chips);
  facts($("now"), [
    reading && ["Indoors", temperature(reading.indoor_c)],
    outdoor && ["Outdoors", temperature(outdoor[1])],
    signal.pays_usd_mwh != null && ["You pay per kWh", `${signal.pays_is_estimate ? "about " : ""}${cents(signal.pays_usd_mwh)}`],
    signal.delivery_usd_mwh > 0 && ["Plus delivery", cents(signal.delivery_usd_mwh)],
    signal.max_temperature_c != null && ["Always kept within", `${temperature(signal.min_temperature_c)} to ${temperature(signal.max_temperature_c)}`],
  ]);
  showDevices();
}

const STATES = {
  car: (row) => row.needed_kwh > 0 &&
    `needs ${number(row.needed_kwh, 1)} kWh by ${when(row.departs_at, status.timezone)}`,
  water_heater: (row) => `its water is at ${temperature(row.water_c)}`,
  battery: (row) => `holds ${number(row.stored_kwh, 1)} kWh`,
};

// What each device is told, or else what it last did. Only some programs tell devices anything.
function showDevices() {
  const { signal, now } = status, readings = new Map();
  for (const [name, rows] of Object.entries(history?.records ?? {})) {
    const [type, kind] = name.split("/");
    if (kind && type.endsWith("-readings") && rows.at(-1).interval_start > now - 3600) readings.set(kind, rows.at(-1));
  }
  const commands = new Map(Object.entries(signal.devices));
  const told = ({ action, power_kw }) => action === "wait" ? "waits" : `${action === "run" ? "may draw" : "gives"} ${number(power_kw, 1)} kW`;
  const did = ({ power_kw }) => Math.abs(power_kw) < 0.05 ? "is idle" : `${power_kw > 0 ? "draws" : "gives"} ${number(Math.abs(power_kw), 1)} kW`;
  const kinds = [...new Set([...commands.keys(), ...readings.keys()])].filter((kind) => kind !== "hvac").sort();
  $("devices").replaceChildren(...kinds.map((kind) => {
    const [command, reading] = [commands.get(kind), readings.get(kind)];
    const state = reading && Object.hasOwn(STATES, kind) && STATES[kind](reading);
    return element("li", {}, `The ${kind.replaceAll("_", " ")} ${command ? told(command) : did(reading)}${state ? `, and ${state}` : ""}.`);
  }));
}

function showChoices() {
  const { signal, comfort, opted_out_until: until, timezone, now } = status;
  $("choices").hidden = $("leave").hidden = signal.status === "left";
  if (!sliding) $("comfort").value = comfort * 100;
  const bid = own("bids/hvac").findLast((row) => row.interval_start > now - 900 && row.power_kw > 0);
  let words = `Your setting is ${number(comfort * 100)}% comfort.`;
  if (signal.program !== "market") words += " It counts when your home is on the market program.";
  else if (bid && signal.status === "active") {
    words += bid.price_usd_mwh >= 9999 ? " Just now your unit runs whatever the control price."
      : bid.price_usd_mwh <= 0 ? " Just now your home needs no heating or cooling."
      : ` Just now your home heats or cools while the control price is under ${cents(bid.price_usd_mwh)}.`;
  }
  say($("comfort-words"), words);
  $("opt-out").hidden = Boolean(until);
  $("opt-in").hidden = !until;
  $("price-stays").hidden = !signal.pays_is_estimate;
  if (until) say($("opted-out"), `${signal.by_hand ? "Your change by hand holds" : "You have opted out"} until ${when(until, timezone)}.`);
  const byHand = own("override").slice(-5).map((row) => when(row.interval_start, timezone));
  say($("overrides"), byHand.length ? `Changed by hand lately: ${byHand.join(", ")}.` : "");
}

function showDay() {
  const axis = timeAxis(history.day_start, history.day_end, status.timezone);
  const inCents = (points) => scaled(points, (price) => price / 10);
  const local = status.signal.program === "market";
  say($("prices-words"), local ? "The control price tells your devices when to run. What you pay is shown under Now."
    : "Wholesale prices are your provider's. What you pay is shown under Now.");
  chart($("prices"), { unit: "¢ per kWh", axis, digits: 1, lines: [
    { name: "Wholesale forecast", ink: "grey", dashed: true, holds: 3600, points: inCents(history.day_ahead_usd_mwh) },
    { name: "Flat rate", ink: "green", dashed: true, points: inCents([axis.from, axis.to].map((at) => [at, status.flat_rate_usd_mwh])) },
    local ? { name: "Control price", ink: "blue", holds: 300, points: inCents(history.local_price_usd_mwh) }
      : { name: "Wholesale", ink: "blue", points: inCents(history.wholesale_usd_mwh) },
  ] });
  const hvac = own("hvac-readings/hvac");
  chart($("temperatures"), { unit: `°${$("unit").value}`, axis, zero: false, lines: [
    { name: "Outdoors", ink: "orange", dashed: true, points: scaled(history.outdoor_c, degrees) },
    { name: "Indoors", ink: "blue", points: hvac.map((row) => [row.interval_start + 300, degrees(row.indoor_c)]) },
  ] });
  const hours = new Map();
  for (const { interval_start: start, energy_kwh, duration_s } of own("meter-readings")) {
    const [kwh, seconds] = hours.get(start - (start % 3600)) ?? [0, 0];
    hours.set(start - (start % 3600), [kwh + energy_kwh, seconds + duration_s]);
  }
  const days = own("power-profiles");
  const limits = days.flatMap((day) => day.limit_kw.map((kw, slot) => [day.interval_start + slot * day.step_s, kw]));
  chart($("power"), { unit: "kW", axis, digits: 1, lines: [
    { name: "Low-price limit", ink: "red", dashed: true, holds: days[0]?.step_s, points: limits },
    { name: "Used, by the hour", ink: "blue", holds: 3600, points: [...hours].map(([at, [kwh, seconds]]) => [at, (kwh * 3600) / seconds]) },
  ] });
}

function showBills() {
  const saved = bills.total.saved_usd;
  say($("saved"), !bills.days.length ? "Nothing has been billed yet" : saved > -0.005 ? `${dollars(saved)} so far` : `You have paid ${dollars(-saved)} more so far`);
  const rows = [...bills.days.slice(-7).reverse(), ...bills.months.slice(-12).reverse()].map((bill) =>
    element("tr", {}, ...[bill.period, number(bill.energy_kwh, 1), dollars(bill.amount_usd), dollars(bill.saved_usd)].map((cell) => element("td", {}, cell))));
  $("bills").replaceChildren(...rows);
}

function show() {
  if (!status) return;
  showNow();
  showChoices();
  if (history) showDay();
  if (bills) showBills();
}

// The signal and the controls come first, because they work even when history cannot be read.
async function refresh() {
  const before = writes, fresh = await api("GET", `${home}/status`);
  if (before === writes) status = fresh;
  show();
  [history, bills] = await Promise.all([api("GET", `${home}/history`), api("GET", `${home}/bills`)]);
  show();
}

async function write(method, path, body) {
  status = await api(method, `${home}/${path}`, body);
  writes += 1;
  show();
}

// EventSource cannot send a token, so the stream is read by hand. Each event only prompts a refresh.
async function follow() {
  while (signedIn()) {
    try {
      const reader = (await request("GET", `${home}/signal/stream`)).body.getReader();
      while (signedIn() && !(await reader.read()).done) await Promise.allSettled([refresh(), pause(1.5)]);
      await reader.cancel();
    } catch {
      // keepFresh shows what is wrong.
    }
    await pause(3);
  }
}

let slides = 0;
$("comfort").addEventListener("input", () => (sliding = true));
on("comfort", "change", async () => {
  // Each press of an arrow key is a change, so only the last of a run is sent.
  const mine = ++slides;
  await pause(0.4);
  if (mine !== slides) return "";
  try {
    await write("PUT", "comfort", { comfort: $("comfort").value / 100 });
  } finally {
    if (mine === slides) sliding = false;
    show();
  }
  return "Your comfort setting is saved.";
});
on("opt-out", "submit", async () => {
  const { now } = await api("GET", `${home}/status`);
  await write("PUT", "opt-out", { until: now + Number($("opt-out-for").value) });
  $("opt-in").querySelector("button").focus();
});
on("opt-in", "submit", async () => {
  await write("DELETE", "opt-out");
  $("opt-out").querySelector("button").focus();
});
on("export", "click", async () => {
  const href = URL.createObjectURL(await (await request("GET", `${home}/export`)).blob());
  element("a", { href, download: "gridloop-my-data.json" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
});
on("leave", "click", async () => {
  if (confirm("Leave the program? Only your provider can enrol you again.")) await write("POST", "leave");
});
on("erase", "click", async () => {
  if (!confirm("Leave and erase your data? You cannot sign in again, so download your data first.")) return;
  await api("DELETE", home);
  askToSignIn("Your data is being erased. Past bills stay in the books under a pseudonym.");
});
$("unit").value = localStorage.getItem("gridloop unit") ?? "F";
on("unit", "change", () => {
  localStorage.setItem("gridloop unit", $("unit").value);
  show();
});

signIn(["household"], (me) => {
  home = `/v1/feeders/${encodeURIComponent(me.feeder_id)}/homes/${encodeURIComponent(me.home_id)}`;
  keepFresh(10, refresh);
  follow();
});
