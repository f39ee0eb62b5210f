// Events: the list, and scheduling one after a preview of whom it calls.

import { $, ask, cause, count, element, facts, fill, number, on, say, table } from "../common.js";
import { api } from "../session.js";
import { HOUR_S, fromField, toField, zone } from "../times.js";
import { CAUSES, eventLink, eventPath, eventState, eventTimes, reachFacts } from "./event-words.js";
import { openView, order, summary } from "./frame.js";
import { filter, pagedList } from "./lists.js";
import { difference, headline, kw, link, sentence, state, unit } from "./words.js";

const DEGREE_C = unit() === "°C" ? 1 : 1 / 1.8;
// The API's warnings and refusals name its fields, which the form calls otherwise.
const FIELDS = {
  value_usd_kw: "worth per kW", fallback_credit_usd: "credit if not measured", control_share: "the share held back", setback_c: "the setback",
  precool_minutes: "cooling ahead", release_minutes: "the time to return", credit_share: "the households' share", "control homes": "homes held back",
  "like days": "similar days to compare with",
};
const inWords = (text) => sentence(Object.entries(FIELDS).reduce((words, [field, name]) => words.replaceAll(field, name), text));
// What is scheduled is exactly what was previewed. Its id makes sending it twice safe.
let previewed, edits = 0;

const list = pagedList("list", {
  size: 10,
  source: () => ["/v1/events", { status: $("show").value.split(" ") }],
  show: ({ events }) => table("Table of events",
    ["When", "State", { name: "Kind", wide: true }, { name: "Note", wide: true }, { name: "Homes", figures: true, wide: true }, { name: "Delivered", figures: true }],
    events.map((event) => [eventLink(event), eventState(event), CAUSES[event.terms.cause], event.terms.note, number(event.reach.homes), kw(event.delivery?.reduction_kw?.value)])),
  empty: () => ($("show").value ? "There is no such event." : "No event has been scheduled yet."),
});

function terms() {
  const start = fromField($("start").value, summary.timezone), value = (id) => $(id).valueAsNumber;
  if (start == null) throw new Error("the clocks skip that time");
  const feeders = $("only-feeders").value.split(",").map((name) => name.trim()).filter(Boolean);
  return {
    start, end: start + 60 * value("minutes"), setback_c: Number((value("setback") * DEGREE_C).toFixed(3)),
    precool_minutes: value("precool"), value_usd_kw: value("worth"), note: $("note").value,
    feeders: feeders.length ? feeders : null, retailer: $("retailer").value.trim() || null, settlement_point: $("point").value.trim() || null,
    release_minutes: value("release"), control_share: value("control") / 100, credit_share: value("share") / 100, fallback_credit_usd: value("fallback"),
  };
}

function forgetPreview() {
  [previewed, $("confirm").hidden] = [undefined, true];
  edits += 1;
  fill($("preview"));
}

on("schedule", "submit", async () => {
  forgetPreview();
  const mine = edits;
  try {
    const body = terms(), random = crypto.getRandomValues(new Uint32Array(1))[0].toString(36);
    const id = `${$("start").value}-${random}`, event = await api("POST", `${eventPath(id)}/preview`, body);
    if (mine !== edits) return;
    const figures = element("dl", { class: "facts" });
    facts(figures, reachFacts(event));
    fill($("preview"), element("p", {}, element("b", {}, eventTimes(event)), `, set back ${difference(body.setback_c)}`), figures,
      ...event.warnings.map((warning) => element("p", {}, state("warning", inWords(warning)))));
    [previewed, $("confirm").hidden] = [{ event, body }, false];
  } catch (error) {
    fill($("preview"), element("p", {}, state("alarm", `This event cannot be scheduled. ${inWords(cause(error))}`)));
  }
});
on("confirm", "click", async () => {
  const { event, body } = previewed, text = `${eventTimes(event)}. Households are told at once. You can cancel it until it ends.`;
  if (!(await ask({ title: `Call ${count(event.reach.homes, "home")}?`, text, yes: "Schedule it" }))) return "";
  // Its warnings were in the preview.
  await order("PUT", eventPath(event.event_id), body);
  forgetPreview();
  $("show").focus();
  return "The event is scheduled.";
});
on("emergency", "submit", async () => {
  const minutes = $("emergency-minutes").valueAsNumber, { market = 0, hedge = 0 } = summary.homes;
  const text = `Up to ${count(market + hedge, "home")} are set back at once for ${minutes} minutes, whatever the price.`;
  return (await ask({ title: "Declare an emergency?", text, yes: "Declare it" })) &&
    order("PUT", "/v1/emergency", { until: summary.now + 60 * minutes }, "The emergency is declared.");
});
$("schedule").addEventListener("input", forgetPreview);
// A field in a closed part could not show why it holds the form up.
$("schedule").addEventListener("invalid", ({ target }) => target.closest("details")?.setAttribute("open", ""), true);
$("setback").value = unit() === "°C" ? 2 : 4;
$("setback").max = Math.round(10 / DEGREE_C);
say(document.querySelector("[data-unit]"), unit());
filter("show", list);

openView("Events", () => {
  const { now, timezone, attention } = summary;
  if (!$("zone").textContent) {
    say($("zone"), `(${zone(now, timezone)})`);
    $("start").value ||= toField((Math.floor(now / HOUR_S) + 2) * HOUR_S, timezone);
  }
  const byPrice = attention.find(({ kind }) => kind === "event");
  $("by-price").hidden = !byPrice;
  if (byPrice) fill($("by-price"), state("notice", link("feeders", { concern: "event" }, headline(byPrice)), ", for a high price or a feeder's own emergency."));
  return list.refresh();
});
