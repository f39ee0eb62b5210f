// One event: its terms, cancelling it, and its load against the baseline.

import { chart, timeAxis } from "../charts.js";
import { $, ask, count, dollars, element, facts, fill, number, on, say } from "../common.js";
import { api } from "../session.js";
import { duration, when } from "../times.js";
import { CAUSES, eventPath, eventState, eventTimes, reachFacts } from "./event-words.js";
import { openView, order, summary } from "./frame.js";
import { chosen } from "./lists.js";
import { difference, kw, link } from "./words.js";

const path = eventPath(chosen("id") || "-");
const CANCELS = { scheduled: "Cancel this event", cooling: "Cancel this event", running: "End it now" };
let event;

function showTerms() {
  const { terms, changed_by, changed_at } = event;
  const only = [terms.feeders && count(terms.feeders.length, "chosen feeder"), terms.retailer && `retailer ${terms.retailer}`, terms.settlement_point].filter(Boolean);
  say($("name"), `${CAUSES[terms.cause]}: ${eventTimes(event)}`);
  fill($("terms"), element("h2", {}, eventState(event)),
    element("p", {}, `Thermostats are set back ${difference(terms.setback_c)}`,
      terms.precool_minutes > 0 && `, after ${duration(60 * terms.precool_minutes)} of cooling ahead`,
      `. All are back by ${when(event.released_at, summary.timezone, terms.start)}.`, only.length > 0 && ` Only for ${only.join(", ")}.`),
    terms.note !== "" && element("p", {}, `Note to households: ${terms.note}`),
    element("p", { class: "soft" }, `Last changed ${when(changed_at, summary.timezone)}, by ${changed_by}.`));
  facts($("reach"), reachFacts(event));
  $("cancel").hidden = !CANCELS[event.status];
  say($("cancel"), CANCELS[event.status] ?? "");
}

function showDelivery() {
  const { delivery, terms, status } = event, { timezone, now } = summary;
  $("delivery").hidden = status === "cancelled";
  const estimate = (name, found, written) => found && [name, written(found.value), `give or take ${written(2 * found.standard_error)}`];
  const kwh = (value) => `${number(value, Math.abs(value) < 10 ? 1 : 0)} kWh`;
  facts($("delivered"), !delivery ? [] : [
    estimate("Drop in load", delivery.reduction_kw, kw), estimate("Energy saved during it", delivery.removed_kwh, kwh),
    estimate("Extra use before and after", delivery.recovered_kwh, kwh), estimate("Value", delivery.value_usd, dollars),
    ["Credits to homes", dollars(delivery.credit_usd)],
  ]);
  say($("measured"), delivery
    ? `Measured from the meters of ${number(delivery.homes_measured)} of ${count(delivery.homes_called, "home")}. Late readings will revise it. The ranges hold about 19 times in 20.`
    : !summary.figures ? "Measurements cannot be read just now."
    : `It is measured from homes' meters, at the first full hour after ${when(event.measured_until, timezone, now)} or when their readings come.`);
  $("load").hidden = !delivery?.load;
  if (!delivery?.load) return;
  const { start, step_s, metered_kw, baseline_kw } = delivery.load;
  const line = (values) => ({ holds: step_s, points: values.map((value, place) => [start + place * step_s, value]) });
  chart($("load"), { title: "Load against baseline", unit: "kW", height: 260, axis: timeAxis(start, start + step_s * metered_kw.length, timezone),
    bands: [{ name: "The event", ink: "purple", from: terms.start, to: terms.end }],
    lines: [{ name: "Load", ink: "blue", ...line(metered_kw) }, { name: "Baseline: without the event", ink: "orange", dashed: true, ...line(baseline_kw) }] });
}

on("cancel", "click", async () => {
  const homes = count(event.reach.homes, "home"), running = event.status === "running";
  const question = running ? { title: "End this event now?", text: `${homes} go back to their own settings in turn.`, yes: "End it" }
    : { title: "Cancel this event?", text: `${homes} will not be called. This cannot be undone.`, yes: "Cancel the event" };
  return (await ask(question)) && order("DELETE", path, undefined, running ? "The event has ended." : "The event is cancelled.");
});

openView("Event", async () => {
  try {
    event = await api("GET", path);
  } catch (error) {
    if (error.status !== 404) throw error;
    return fill($("terms"), element("p", {}, "There is no such event. ", link("events", {}, "See all events")));
  }
  showTerms();
  showDelivery();
});
