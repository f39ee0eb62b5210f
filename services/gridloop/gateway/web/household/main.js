// The household's page: signing in, and keeping every part fresh.

import { $, notice, pause, say } from "../common.js";
import { request, signIn, signedIn } from "../session.js";
import { showTour } from "../tour.js";
import { endOwnSignIn, showAccount } from "./account.js";
import { showEvents } from "./events.js";
import { changed, changes, home, load } from "./home.js";
import { useInvitation } from "./invitation.js";
import { showNow } from "./now.js";
import { discardEdits, showSettings } from "./settings.js";
import { showBills, showCharts } from "./usage.js";

const LOOK_EVERY_S = 10, DETAILS_EVERY_S = 60;
const TROUBLE = "We are having trouble, and may not save changes. You can always change your thermostat by hand.";
const OFFLINE = "We cannot be reached, so this page may be out of date. You can always change your thermostat by hand.";
let details = { at: -Infinity, interval: null };

changes.addEventListener("change", () => {
  if (!home.status || !signedIn()) return;
  const isFirst = $("home").hidden;
  $("loading").hidden = true;
  $("home").hidden = $("unit").hidden = false;
  for (const show of [showNow, showEvents, showSettings, showBills, showCharts, showAccount]) show();
  if (isFirst) $("doing").focus({ preventScroll: true });
});

// The signal and the controls come first, because they work even when history cannot be read.
async function refresh() {
  await Promise.all([load("status"), load("choices")]);
  const now = { at: performance.now() / 1000, interval: Math.floor(home.status.now / 300) };
  if (now.interval === details.interval && now.at < details.at + DETAILS_EVERY_S) return;
  details = now;
  await Promise.allSettled(["events", "bills", "history", "consent"].map(load));
}

async function keepFresh() {
  for (let first = true; signedIn(); first = false) {
    if (first || !document.hidden) {
      const trouble = await refresh().then(() => fetch("/readyz")).then(
        (ready) => (ready.status === 503 ? TROUBLE : ""),
        (error) => (error instanceof TypeError ? OFFLINE : TROUBLE),
      );
      say($("stale"), signedIn() ? trouble : "");
    }
    await pause(LOOK_EVERY_S);
  }
}

// EventSource cannot send a token, so the stream is read by hand. Each event only prompts a refresh.
async function follow() {
  while (signedIn()) {
    try {
      const reader = (await request("GET", `${home.path}/signal/stream`)).body.getReader();
      while (signedIn() && !(await reader.read()).done) await Promise.allSettled([document.hidden || refresh(), pause(1.5)]);
      await reader.cancel();
    } catch {
      // keepFresh says what is wrong.
    }
    await pause(3);
  }
}

$("unit").value = localStorage.getItem("gridloop unit") ?? "F";
$("unit").addEventListener("change", () => {
  localStorage.setItem("gridloop unit", $("unit").value);
  discardEdits();
  changed();
});
addEventListener("hashchange", () => location.hash.includes("=") && location.reload());
document.addEventListener("visibilitychange", () => document.hidden || !home.path || !signedIn() || refresh().catch(() => {}));

function start(me) {
  home.path = `/v1/feeders/${encodeURIComponent(me.feeder_id)}/homes/${encodeURIComponent(me.home_id)}`;
  if (linkFault) notice(`${linkFault} You are still signed in on this device.`);
  keepFresh();
  showTour($("home"));
  follow();
}

// Nothing of the home stays on a screen that someone else may use next.
function signedOut() {
  $("loading").hidden = $("unit").hidden = true;
  for (const id of ["subtitle", "stale"]) say($(id), "");
  if (linkFault && !home.path) say($("sign-in-why"), linkFault);
}

const linkFault = await useInvitation();
signIn(["household"], start, { endCookie: endOwnSignIn, signedOut });
