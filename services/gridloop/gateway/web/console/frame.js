// What is around every view: signing in, the search, the alarms, and keeping the view up to date.

import { $, count, element, fill, on, say } from "../common.js";
import { api, keepFresh, signIn } from "../session.js";
import { when, zone } from "../times.js";
import { showTour } from "../tour.js";
import { address, headline } from "./words.js";

const EVERY_S = 5;
const PARENTS = { "/operator/feeder": "/operator/feeders", "/operator/home": "/operator/feeders", "/operator/event": "/operator/events" };

// The reply of /v1/summary. It is there before a view's `refresh` is first called.
export let summary;
let refreshView;

// `refresh(true)` comes after an order, when whatever is shown may have changed.
export function openView(title, refresh) {
  document.title = `${title} · Gridloop`;
  refreshView = refresh;
  const own = PARENTS[location.pathname] ?? location.pathname;
  document.querySelector(`nav a[href="${own}"]`)?.setAttribute("aria-current", "page");
  $("find").hidden = location.pathname === "/operator/feeders";
  on("find", "submit", () => location.assign(address("feeders", { q: $("find-text").value.trim() })));
  // What a viewer cannot do stays hidden until the role is known.
  document.body.classList.add("viewer");
  signIn(["operator", "viewer"], (me) => {
    document.body.classList.toggle("viewer", me.role === "viewer");
    say($("who"), `Signed in as ${me.client_id}${me.role === "viewer" ? ", who can look but not change" : ""}.`);
    showTour($("page"));
    keepFresh(EVERY_S, () => refreshAll(false));
  });
}

async function refreshAll(everything) {
  try {
    summary = await api("GET", "/v1/summary");
    showAlarms();
    await refreshView(everything);
  } catch (error) {
    // When the views are down, the alarm says so already.
    if (error.status !== 503 || !summary?.system.length) throw error;
  } finally {
    $("page").setAttribute("aria-busy", false);
  }
}

function showAlarms() {
  const { now, timezone, system, attention } = summary;
  say($("time"), `As of ${when(now, timezone)} ${zone(now, timezone)}.`);
  const alarms = [...system.map(({ words }) => words.split(/[.:,]/)[0]), ...attention.filter(({ severity }) => severity === "alarm").map(headline)];
  const more = alarms.length > 1 ? `, and ${count(alarms.length - 1, "more alarm")}` : "";
  fill($("alarm"), alarms.length > 0 && element("a", { href: "/operator" }, alarms[0] + more));
}

// Sends an order, shows what it changed, and gives the words for how it went.
export async function order(method, path, body, done) {
  const { warnings = [] } = await api(method, path, body);
  await refreshAll(true).catch(() => {});
  return [done, ...warnings.map((warning) => `But ${warning}.`)].join(" ");
}

// For what is large and slow to change: `work` is skipped until the seconds have passed, unless it is forced.
export function atMostEvery(seconds, work) {
  let doneAt = -Infinity;
  return async (forced) => {
    if (!forced && performance.now() < doneAt + seconds * 1000) return;
    await work();
    doneAt = performance.now();
  };
}
