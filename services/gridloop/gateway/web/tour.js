// The demo's tour, at the top of a page. Where there is none, nothing is shown and nothing more is asked.

import { element, fill, pause } from "./common.js";
import { api, signedIn } from "./session.js";

const EVERY_S = 3;

function state({ done, in_s }) {
  if (done) return "✓ Happened";
  return in_s == null ? "Not yet" : in_s < 60 ? `In about ${Math.max(Math.round(in_s / 10) * 10, 10)} s` : `In about ${Math.round(in_s / 30) / 2} min`;
}

function item(step) {
  // A household's link signs in for its own tab.
  const link = step.link && element("a", { href: step.link, target: step.link.includes("#") && "_blank" }, step.link_words);
  return element("li", { class: step.done && "done" },
    element("b", {}, step.title), element("span", { class: "state" }, state(step)), element("span", {}, step.words), link);
}

export async function showTour(before) {
  const list = element("ol");
  const tour = element("details", { class: "tour", open: sessionStorage.getItem("gridloop tour") === "closed" ? null : "" },
    element("summary", {}, "This is a demo, with simulated homes and a fast clock. Watch for:"), list);
  tour.addEventListener("toggle", () => (tour.open ? sessionStorage.removeItem("gridloop tour") : sessionStorage.setItem("gridloop tour", "closed")));
  for (let failures = 0; signedIn() && failures < 3; await pause(EVERY_S)) {
    const steps = await api("GET", "/v1/tour").catch(() => null);
    failures = steps ? 0 : failures + 1;
    if (steps?.length === 0) return;
    if (steps) fill(list, ...steps.map(item));
    if (steps && !tour.isConnected) before.before(tour);
  }
  tour.remove();
}
