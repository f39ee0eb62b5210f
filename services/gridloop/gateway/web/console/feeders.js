// Search: feeders and homes by any part of their ids, sorted, filtered and in pages.

import { $, count, dollars, element, number, say, table } from "../common.js";
import { atMostEvery, openView, summary } from "./frame.js";
import { filter, pagedList } from "./lists.js";
import { homesTable, limitOf, loadOf } from "./rows.js";
import { CONCERNS, PROGRAMS, STANDINGS, feederLink, kw, options, state, total } from "./words.js";

const COLUMNS = ["Feeder", "State", ...["Load", "Limit", "Could be shed", "Homes", "Margin this month"].map((name) => ({ name, figures: true, wide: true }))];

function feederRow(feeder, now) {
  const { live, concerns: [worst, ...others] } = feeder, [load, limit] = [loadOf(feeder, now), limitOf(feeder)];
  const bar = limit && load != null && element("meter", { max: limit, high: limit * 0.97, optimum: 0, value: load, "aria-hidden": true });
  return [
    feederLink(feeder.feeder_id),
    worst ? state(worst.severity, worst.words, others.length > 0 && element("span", { class: "soft" }, ` and ${others.length} more`))
      : live && !summary?.system.length ? state("well", "Well") : state("past", "Not known"),
    `${live?.load_estimated && load != null ? "about " : ""}${kw(load)}`,
    element("span", {}, limit == null ? "none" : kw(limit), bar || null),
    kw(live?.sheddable_kw),
    number(total(feeder.homes)),
    dollars(live?.margin?.month?.margin_usd),
  ];
}

const shared = () => ({ q: $("q").value, program: $("program").value });
const feeders = pagedList("feeders", {
  size: 15,
  source: () => ["/v1/feeders", { ...shared(), concern: $("concern").value, sort: $("sort").value.replace("-", ""), descending: $("sort").value[0] === "-" }],
  show(reply) {
    say($("feeders-title"), count(reply.total, "feeder"));
    return table("Table of feeders", COLUMNS, reply.feeders.map((feeder) => feederRow(feeder, reply.now)));
  },
  empty: () => (summary?.feeders ? "No feeder matches." : "No feeder is enrolled yet."),
});
const homes = pagedList("homes", {
  size: 15,
  source: () => ["/v1/search/homes", { ...shared(), standing: $("standing").value, sort: $("home-sort").value }],
  show(reply) {
    say($("homes-title"), count(reply.total, "home"));
    return homesTable(reply.homes);
  },
  empty: () => (summary && total(summary.homes) ? "No home matches." : "No home is enrolled yet."),
});

$("program").append(...options(PROGRAMS));
$("standing").append(...options(STANDINGS));
$("concern").append(...Object.entries(CONCERNS).map(([value, [, words]]) => element("option", { value }, `That ${words}`)));
for (const name of ["q", "program"]) filter(name, feeders, homes);
for (const name of ["concern", "sort"]) filter(name, feeders);
for (const name of ["standing", "home-sort"]) filter(name, homes);
const refreshHomes = atMostEvery(30, homes.refresh);

openView("Feeders and homes", () => Promise.all([feeders.refresh(), refreshHomes()]));
