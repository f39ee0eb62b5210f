// One feeder: how it stands, its margin, its devices' faults and its homes.

import { $, count, dollars, element, facts, fill, number, say, table } from "../common.js";
import { api } from "../session.js";
import { when } from "../times.js";
import { showCharts } from "./feeder-charts.js";
import { showOrders } from "./feeder-orders.js";
import { atMostEvery, openView, summary } from "./frame.js";
import { chosen, pagedList } from "./lists.js";
import { homesTable, limitOf, loadOf } from "./rows.js";
import { HEALTH, PROGRAMS, address, device, feederPath, homeLink, kw, link, named, price, state } from "./words.js";

const PERIODS = { today: "Today", month: "This month", last_month: "Last month" };
const id = chosen("feeder"), path = feederPath(id || "-");
let feeder;

function showState() {
  const { live, concerns, homes, opted_out, overridden } = feeder, limit = limitOf(feeder);
  say($("programs"), Object.entries(homes).map(([program, all]) => `${PROGRAMS[program]}: ${count(all, "home")}`).join(" · "));
  fill($("concerns"), ...concerns.map(({ severity, words }) => element("li", {}, state(severity, words))),
    !concerns.length && element("li", {}, live && !summary.system.length ? state("well", "All is well on this feeder.")
      : state("past", "How this feeder stands is not known just now.")));
  facts($("figures"), [
    ["Load", kw(loadOf(feeder, summary.now)), live?.load_estimated && `an estimate, within ${kw(live.load_margin_kw)}`],
    ["Limit", limit == null ? "None" : kw(limit), limit !== feeder.limit_kw ? "set by the network" : limit !== feeder.enrolled_limit_kw && "by an operator's order"],
    live?.price_usd_mwh != null ? ["Local price", price(live.price_usd_mwh), `wholesale ${price(live.wholesale_usd_mwh)}`] : ["Wholesale price", price(live?.wholesale_usd_mwh)],
    ["Could be shed now", kw(live?.sheddable_kw)],
    ["Homes opted out", number(opted_out), overridden > 0 && `${number(overridden)} by hand`],
  ]);
}

function showMargin() {
  if (!feeder.live) return $("margins").replaceChildren();
  const margins = Object.entries(feeder.live.margin), unbilled = feeder.live.margin.month?.unbilled_kwh;
  const columns = ["Period", ...["Bills", "Cost", "Margin", "Credits"].map((name) => ({ name, figures: true, wide: ["Cost", "Credits"].includes(name) }))];
  fill($("margins"), !margins.length ? element("p", { class: "empty" }, "Nothing has been billed yet.") : table("Margin by period", columns,
    margins.map(([period, own]) => [PERIODS[period], ...[own.bills_usd, own.wholesale_cost_usd, own.margin_usd, own.credits_usd].map((usd) => dollars(usd))])));
  say($("margin-words"), !margins.length ? "" : "The margin is bills, after credits, less the wholesale cost." +
    (unbilled >= 1 ? ` ${number(unbilled)} kWh of this month are on no bill: losses, or meters that have yet to report.` : ""));
}

const homes = pagedList("homes", {
  size: 10,
  source: () => ["/v1/search/homes", { feeder: id }],
  show: (reply) => homesTable(reply.homes),
  empty: () => "No home is enrolled on this feeder yet.",
});
const faults = pagedList("faults-card", {
  size: 8,
  source: () => [`${path}/health`, { state: ["silent", "not_following"] }],
  show(reply) {
    $("faults-card").hidden = !reply.total;
    return table("Devices with a fault", ["Home", "Device", "State", { name: "Last heard", wide: true }], reply.devices.map((each) => [
      homeLink(id, each.home_id), device(each.device), HEALTH[each.state], each.reported_until ? when(each.reported_until, feeder.timezone, summary.now) : "never"]));
  },
  empty: () => "",
});
const refreshLists = atMostEvery(30, () => Promise.all([homes.refresh(), faults.refresh()]));
const refreshCharts = atMostEvery(15, async () => showCharts(feeder, await api("GET", `${path}/overview`)));

say($("name"), named("Feeder", id));
$("bills").href = address("bills", { feeder: id });

// The orders come first, because they work even when the figures cannot be read.
openView(named("Feeder", id), async (everything) => {
  try {
    feeder = await api("GET", `${path}/status`);
  } catch (error) {
    if (error.status !== 404) throw error;
    [$("known").hidden, $("unknown").hidden] = [true, false];
    return fill($("unknown"), "No such feeder is enrolled. ", link("feeders", { q: id }, "Search for a feeder"));
  }
  [$("known").hidden, $("unknown").hidden] = [false, true];
  showOrders(feeder);
  showState();
  showMargin();
  await Promise.all([refreshCharts(everything), refreshLists(everything)]);
});
