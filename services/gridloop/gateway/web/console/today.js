// Today: whether all is well, the fleet's figures, and what needs attention.

import { chart, timeRange } from "../charts.js";
import { $, ask, count, dollars, element, facts, fill, number, on, say } from "../common.js";
import { api } from "../session.js";
import { changeItems } from "./changes.js";
import { UNDER_WAY, eventItem } from "./event-words.js";
import { atMostEvery, openView, order, summary } from "./frame.js";
import { feederLink, headline, kw, link, query, state, total } from "./words.js";

const INKS = ["orange", "purple", "green", "grey"];
const onPhone = () => matchMedia("(max-width: 700px)").matches;
const range = timeRange(showHistory);
let history;

// The page must stay short on a bad day, so only the worst things name their feeders.
function attentionItem(item, place) {
  const [ofFirst, ofOthers] = onPhone() ? [1, 0] : [3, 1];
  const named = item.severity === "notice" ? [] : item.worst.slice(0, place ? ofOthers : ofFirst);
  return element("li", {}, state(item.severity, link("feeders", { concern: item.kind }, headline(item))),
    ...named.map(({ feeder_id, words }) => element("p", { class: "soft" }, feederLink(feeder_id), `: ${words}`)));
}

const released = () => summary.attention.find(({ kind }) => kind === "released")?.feeders;

function showAttention() {
  const { system, attention, feeders } = summary;
  const needed = system.length + attention.filter(({ severity }) => severity !== "notice").length;
  say($("verdict"), needed ? `${count(needed, "thing needs", "things need")} attention` : feeders ? "All is well" : "Nothing is enrolled yet");
  const well = feeders ? state("well", "No feeder is over its limit, and no data or device is missing.")
    : state("notice", "Begin by ", link("enrol", {}, "enrolling a feeder and its homes"), ".");
  const listed = onPhone() ? attention.slice(0, 5 - 2 * system.length) : attention, more = attention.length - listed.length;
  fill($("attention"), !needed && element("li", {}, well),
    ...system.map(({ severity, words }) => element("li", {}, state(severity, words))), ...listed.map(attentionItem),
    more > 0 && element("li", {}, link("feeders", { concern: "any" }, `${number(more)} more`)));
  $("restore").hidden = !released();
}

function showFigures() {
  const { figures, feeders, homes, opted_out } = summary;
  say($("fleet"), `${count(total(homes), "home")} on ${count(feeders, "feeder")}${opted_out ? `, ${number(opted_out)} opted out` : ""}`);
  $("figures").hidden = !figures || !feeders;
  $("history").hidden = $("stop").hidden = !feeders;
  if (!figures) return;
  const [point, usdMwh] = Object.entries(figures.wholesale_usd_mwh)[0] ?? [], { devices, margin_usd: margin } = figures;
  const reporting = (devices.reporting ?? 0) + (devices.not_following ?? 0);
  const counted = figures.feeders_with_load < feeders ? `on ${number(figures.feeders_with_load)} of ${count(feeders, "feeder")}` : "on all feeders";
  facts($("figures"), [
    ["Wholesale price", usdMwh == null ? "–" : dollars(usdMwh, usdMwh < 1000 ? 2 : 0), point ? `per MWh at ${point}` : "no recent price"],
    ["Load", kw(figures.load_kw), figures.load_kw == null ? "no recent reading" : `${figures.load_estimated ? "partly estimated, " : ""}${counted}`],
    ["Could be shed now", kw(figures.sheddable_kw), "at most, from heating and cooling"],
    ["Devices reporting", total(devices) ? `${Math.floor((100 * reporting) / total(devices))}%` : "–", `${number(reporting)} of ${number(total(devices))}`],
    ["Margin this month", dollars(margin.month, Math.abs(margin.month) < 1000 ? 2 : 0), margin.today == null ? "as posted so far" : `${dollars(margin.today)} today`],
  ]);
}

function showHistory() {
  if (!history) return;
  const shared = { axis: range.axis(history.now, summary.timezone), height: onPhone() ? 120 : 190, group: "today" };
  chart($("load"), { ...shared, title: "Load", unit: "kW", empty: "No load has been read in this time.",
    lines: [{ name: "Load", ink: "blue", holds: 300, points: history.load_kw }] });
  chart($("prices"), { ...shared, title: "Wholesale price", unit: "$/MWh", digits: 2, empty: "No price has come in this time.",
    lines: Object.entries(history.wholesale_usd_mwh).map(([point, points], place) => ({ name: `Price at ${point}`, ink: INKS[place], holds: 900, points })) });
}

const refreshHistory = atMostEvery(10, async () => {
  history = await api("GET", "/v1/summary/history");
  showHistory();
});

async function refreshEvents() {
  // The list has the latest start first, so the next events are at its end.
  const page = (skip) => api("GET", `/v1/events${query({ status: ["scheduled", ...UNDER_WAY], skip, limit: 3 })}`);
  const first = await page(0), all = first.total, { events } = all > 3 ? await page(all - 3) : first;
  const next = events.toReversed().slice(0, onPhone() ? 1 : 3);
  fill($("events"), ...next.map(eventItem),
    element("li", { class: "soft" }, all ? "" : "None is scheduled. ", link("events", {}, all > next.length ? `All ${all} events` : "Go to events")));
}

const refreshChanges = atMostEvery(15, async () => {
  const items = changeItems(await api("GET", "/v1/changes?limit=30"), summary.timezone).slice(0, 4);
  fill($("changes"), ...items, !items.length && element("li", { class: "soft" }, "None yet."));
});

on("release", "click", async () => {
  const text = `This stops every program for ${count(total(summary.homes), "home")} on ${count(summary.feeders, "feeder")}. Each feeder stays released until you make it active again.`;
  return (await ask({ title: "Release all homes?", text, yes: "Release them" })) && order("POST", "/v1/release", undefined, "All homes are released.");
});
on("restore", "click", async () => {
  const text = "Their homes get signals again. A feeder that was only watching goes back to only watching.";
  return (await ask({ title: `Make ${count(released(), "released feeder")} active?`, text, yes: "Make them active" })) &&
    order("DELETE", "/v1/release", undefined, "The feeders are back as they were.");
});
$("recent").open = !onPhone();
$("range").append(range.control);

openView("Today", (everything) => {
  showAttention();
  showFigures();
  return Promise.all([refreshHistory(everything), refreshEvents(), refreshChanges(everything)]);
});
