// Bills: a month's bills and margin by feeder or, for one feeder, by home.

import { $, count, dollars, download, element, facts, fill, number, on, say, table } from "../common.js";
import { api, request } from "../session.js";
import { period, toField, when } from "../times.js";
import { atMostEvery, openView, summary } from "./frame.js";
import { chosen, filter, pagedList } from "./lists.js";
import { address, feederPath, homeLink, link, query, state } from "./words.js";

const feeder = chosen("feeder");
const figures = (name, wide = false) => ({ name, figures: true, wide });
const month = () => $("month").value;
let timeZone;

function showSums(sums) {
  const posted = sums.bills_usd != null, unbilled = sums.unbilled_kwh >= 1, silent = sums.silent_meters;
  facts($("figures"), !posted ? [] : [
    ["Bills", dollars(sums.bills_usd), "after credits, without delivery"], ["Credits to homes", dollars(sums.credits_usd)],
    ["Wholesale cost", dollars(sums.wholesale_cost_usd)], ["Margin", dollars(sums.margin_usd), unbilled && "it rises if late readings come"],
  ]);
  const words = [
    unbilled && `${number(sums.unbilled_kwh)} kWh were bought and are on no bill: losses, or meters that have yet to report.`,
    silent > 0 && `${count(silent, "meter has", "meters have")} sent nothing for four days or more.`,
  ].filter(Boolean);
  const older = $("month").selectedIndex > 1 && "Totals are kept for this month and the last. Each home's bill is still there, and in the CSV.";
  fill($("missing-words"), older ? state("past", older) : words.length ? state(silent ? "warning" : "notice", words.join(" "))
    : posted ? state("well", "All the energy that was bought is on a bill.") : state("past", "Nothing has been billed for this month."));
}

const feeders = pagedList("feeders", {
  source: () => ["/v1/bills", { month: month(), q: $("q").value, sort: $("sort").value.replace("-", ""), descending: $("sort").value[0] === "-" }],
  show(reply) {
    showSums(reply.sums);
    const columns = ["Feeder", figures("Homes", true), figures("Bills", true), figures("Cost", true), figures("Margin"), figures("Unbilled kWh"), figures("Silent meters", true)];
    return table("Bills by feeder", columns, reply.feeders.map((row) => [
      link("bills", { month: month(), feeder: row.feeder_id }, row.feeder_id), number(row.homes),
      ...[row.bills_usd, row.wholesale_cost_usd, row.margin_usd].map((usd) => dollars(usd)), number(row.unbilled_kwh), number(row.silent_meters)]));
  },
  empty: () => (summary.feeders ? "No feeder matches." : "No feeder is enrolled yet."),
});
const homes = pagedList("homes", {
  source: () => [`${feederPath(feeder)}/bills`, { month: month(), missing: $("missing").checked }],
  show(reply) {
    $("all").href = address("bills", { month: month() });
    const columns = ["Home", figures("kWh", true), figures("Credits", true), figures("Bill"), "Past days' readings", { name: "Read until", wide: true }];
    return table("Bills by home", columns, reply.homes.map((row) => [
      homeLink(feeder, row.home_id), number(row.energy_kwh, 1), dollars(row.credits_usd), dollars(row.amount_usd),
      row.days_missing ? state("warning", `${count(row.days_missing, "day")} missing`) : "Complete",
      row.read_until ? when(row.read_until, timeZone) : "never read"]));
  },
  empty: () => ($("missing").checked ? "No home is missing a day of readings." : "No home is enrolled on this feeder."),
});

async function refreshFeederSums() {
  const { feeders: found } = await api("GET", `/v1/bills${query({ month: month(), feeder })}`);
  showSums(found[0] ?? {});
}

const shown = feeder ? { refresh: () => Promise.all([homes.refresh(), refreshFeederSums()]), goTo: () => Promise.allSettled([homes.goTo(0), refreshFeederSums()]) } : feeders;
const refreshShown = atMostEvery(30, shown.refresh);

// The months go back from the system's present, which is not the browser's under a fast clock.
async function start() {
  timeZone = feeder ? (await api("GET", `${feederPath(feeder)}/status`)).timezone : summary.timezone;
  const [year, present] = toField(summary.now, timeZone).split("-").map(Number);
  const months = Array.from({ length: 13 }, (_, back) => new Date(Date.UTC(year, present - 1 - back)).toISOString().slice(0, 7));
  $("month").append(...months.map((value) => element("option", { value }, period(value))));
  for (const name of ["month", "q", "sort", "missing"]) filter(name, shown);
}

on("csv", "click", async () => {
  if (!month() || $("csv").ariaDisabled === "true") return "";
  $("csv").ariaDisabled = true;
  say($("csv"), "Preparing…");
  try {
    download(await (await request("GET", `/v1/bills.csv${query({ month: month(), feeder })}`)).blob(), `bills-${month()}.csv`);
    return "The file has every home's bill.";
  } finally {
    $("csv").ariaDisabled = false;
    say($("csv"), "Download CSV");
  }
});
$(feeder ? "feeders" : "homes").hidden = true;
if (feeder) say($("name"), `Bills on ${feeder}`);

openView("Bills", async (everything) => {
  if (!timeZone) await start();
  await refreshShown(everything);
});
