// The orders for one feeder. Each reaches all of its homes, and so asks first.

import { $, ask, count, element, on } from "../common.js";
import { order, summary } from "./frame.js";
import { loadOf } from "./rows.js";
import { feederPath, kw, price, total } from "./words.js";

const MODES = {
  active: ["Make this feeder active?", "will get signals again", "Make it active", "The feeder is active."],
  shadow: ["Only watch this feeder?", "will get no signals, while decisions are still made and shown", "Only watch", "The feeder is only watching."],
  released: ["Release this feeder?", "will go back to their own settings within 15 minutes", "Release it", "The feeder is released."],
};
let feeder, filledFor;

// The fields are filled only when what they show has changed, so that a refresh never undoes typing.
export function showOrders(status) {
  feeder = status;
  const retailers = Object.keys(feeder.strikes_usd_mwh);
  $("controls").hidden = false;
  $("resume").parentNode.hidden = $("resume").hidden = !feeder.concerns.some(({ kind, size }) => kind === "set_aside" && size);
  $("strike").hidden = $("emergency").hidden = !retailers.length;
  $("emergency-end").hidden = !feeder.emergency_until;
  $("limit-reset").hidden = feeder.limit_kw === feeder.enrolled_limit_kw;
  $("retailers").hidden = retailers.length < 2;
  const settings = JSON.stringify([feeder.limit_kw, feeder.mode, feeder.strikes_usd_mwh]);
  if (filledFor === settings) return;
  filledFor = settings;
  $("limit-kw").value = feeder.limit_kw ?? "";
  $("mode-name").value = feeder.mode;
  $("retailer").replaceChildren(...retailers.map((name) => element("option", { value: name }, name)));
  $("strike-price").value = feeder.strikes_usd_mwh[retailers[0]] ?? "";
}

const homes = (all = total(feeder.homes)) => `${count(all, "home")} on ${feeder.feeder_id}`;
const send = (method, what, body, done) => order(method, `${feederPath(feeder.feeder_id)}/${what}`, body, done);

async function setLimit(limit_kw) {
  const next = limit_kw ?? feeder.enrolled_limit_kw, load = loadOf(feeder, summary.now);
  const cut = next != null && load > next ? ` The load is ${kw(load)} now, so devices would have to wait.` : "";
  const title = next == null ? "Take the limit away?" : `Set the limit to ${kw(next)}?`;
  return (await ask({ title, text: `It holds for ${homes()} from the next decision.${cut}`, yes: "Change the limit" })) &&
    send("PUT", "limit", { limit_kw }, next == null ? "The feeder has no limit." : `The limit is ${kw(next)}.`);
}

on("limit", "submit", () => setLimit($("limit-kw").valueAsNumber));
on("limit-reset", "click", () => setLimit(null));
on("mode", "submit", async () => {
  const mode = $("mode-name").value, [title, effect, yes, done] = MODES[mode];
  return (await ask({ title, text: `${homes()} ${effect}.`, yes })) && send("PUT", "mode", { mode }, done);
});
on("retailer", "change", () => void ($("strike-price").value = feeder.strikes_usd_mwh[$("retailer").value]));
on("strike", "submit", async () => {
  const body = { retailer: $("retailer").value, strike_usd_mwh: $("strike-price").valueAsNumber }, strike = price(body.strike_usd_mwh);
  const text = `Up to ${homes(feeder.homes.hedge)} are set back when the wholesale price passes it.`;
  return (await ask({ title: `Start events at ${strike}?`, text, yes: "Change the price" })) && send("PUT", "strike", body, `Events start at ${strike}.`);
});
on("emergency", "submit", async () => {
  const minutes = $("emergency-minutes").valueAsNumber;
  const text = `Up to ${homes(feeder.homes.hedge)} are set back at once for ${minutes} minutes, whatever the price. Protected homes and opt-outs are left alone.`;
  return (await ask({ title: "Order an emergency?", text, yes: "Order it" })) &&
    send("PUT", "emergency", { until: summary.now + minutes * 60 }, "The emergency is ordered.");
});
on("emergency-end", "click", async () =>
  (await ask({ title: "End the emergency?", text: `Up to ${homes(feeder.homes.hedge)} go back to their own settings in turn.`, yes: "End it" })) &&
  send("DELETE", "emergency", undefined, "The emergency has ended."));
on("resume", "click", async () =>
  (await ask({ title: "Resume this feeder?", text: `What the fault stopped starts again for ${homes()}.`, yes: "Resume it" })) &&
  send("POST", "resume", undefined, "The feeder is tried again from the next interval."));
