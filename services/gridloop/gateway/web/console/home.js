// A home: what it is told now, its timeline, its bills and its devices.

import { $, dollars, element, facts, fill, number, say, table } from "../common.js";
import { api } from "../session.js";
import { period, when } from "../times.js";
import { atMostEvery, openView } from "./frame.js";
import { showTimeline } from "./home-timeline.js";
import { invitation } from "./invite.js";
import { chosen } from "./lists.js";
import { HEALTH, PROGRAMS, device, feederLink, homePath, link, named, sentence, state, temperature } from "./words.js";

const [feeder, home] = [chosen("feeder"), chosen("home")], path = homePath(feeder || "-", home || "-");
const STATUSES = {
  active: "Its program is sending it a signal", none: "Running as usual", opted_out: "Opted out", protected: "Left alone",
  shadow: "Its feeder is only watching, so the signals below are not sent", released: "Its feeder is released", left: "Has left the program",
};
const SEVERITIES = { reporting: "well", awaited: "past", silent: "warning", not_following: "warning" };
let status, temperatures;

function showNow() {
  const { signal, opted_out_until: until, timezone, now, comfort } = status, own = temperatures ?? {};
  fill($("place"), `${PROGRAMS[signal.program]}, on feeder `, feederLink(feeder));
  const words = `${signal.by_hand ? "Changed by hand" : STATUSES[signal.status]}${until ? ` until ${when(until, timezone, now)}` : ""}`;
  fill($("state"), element("p", {}, element("b", {}, words)), element("p", { class: "soft" }, `The household is told: “${signal.reason}”`));
  facts($("now"), [
    own.cooling_setpoint_c != null && ["Its own setpoints", `${temperature(own.heating_setpoint_c)} and ${temperature(own.cooling_setpoint_c)}`],
    temperatures && ["Always kept within", `${temperature(own.min_temperature_c)} to ${temperature(own.max_temperature_c)}`],
    signal.program === "market" && ["Comfort setting", `${number(comfort * 100)}%`],
  ]);
}

function showBills({ days, months }) {
  const columns = ["Period", ...["kWh", "Bill", "Saved"].map((name) => ({ name, figures: true }))];
  const rows = [...days.slice(-5).reverse(), ...months.slice(-3).reverse()]
    .map((bill) => [period(bill.period), number(bill.energy_kwh, 1), dollars(bill.amount_usd), dollars(bill.saved_usd)]);
  fill($("bills"), rows.length ? table("Bills by day and month", columns, rows) : element("p", { class: "empty" }, "Nothing has been billed yet."),
    rows.length > 0 && element("p", { class: "soft" }, "Saved is against the same energy at the flat rate. Delivery charges are not included."));
}

function showDevices({ devices }, consent) {
  const { timezone, now } = status, name = (kind) => sentence(device(kind)).slice(0, -1);
  fill($("devices"), ...devices.map((each) => element("li", {}, state(SEVERITIES[each.state], `${name(each.device)}: ${HEALTH[each.state].toLowerCase()}`,
    each.reported_until && element("span", { class: "soft" }, `, last at ${when(each.reported_until, timezone, now)}`)))),
  !devices.length && element("li", { class: "soft" }, "No device is expected to report."));
  say($("consent"), consent.state === "none" ? "The household's consent is not on record."
    : `The household ${consent.state === "given" ? "gave" : "withdrew"} its consent on ${when(consent.at, timezone)}.`);
}

const refreshPast = atMostEvery(30, async () => {
  const parts = ["", "/history", "/bills", "/events", "/health", "/consent"];
  const [record, history, bills, events, health, consent] = await Promise.all(parts.map((part) => api("GET", path + part)));
  showTimeline({ record, history, bills, events, temperatures, timeZone: status.timezone });
  showBills(bills);
  showDevices(health, consent);
});

say($("name"), named("Home", home));
$("household").append(invitation(feeder, home));
$("unit").value = localStorage.getItem("gridloop unit") ?? "F";
$("unit").addEventListener("change", () => {
  localStorage.setItem("gridloop unit", $("unit").value);
  if (status) showNow();
  showTimeline();
});

openView(named("Home", home), async (everything) => {
  try {
    [status, { temperatures }] = await Promise.all([api("GET", `${path}/status`), api("GET", `${path}/choices`)]);
  } catch (error) {
    if (error.status !== 404) throw error;
    $("known").hidden = $("now").hidden = true;
    return fill($("state"), element("p", {}, "No such home is enrolled. ", link("feeders", { q: home }, "Search for a home")));
  }
  $("known").hidden = $("now").hidden = false;
  showNow();
  await refreshPast(everything);
});
