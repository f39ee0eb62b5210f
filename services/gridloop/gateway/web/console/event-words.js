// Events in words, for lists.

import { count, element } from "../common.js";
import { span } from "../times.js";
import { summary } from "./frame.js";
import { kw, link, state } from "./words.js";

export const UNDER_WAY = ["cooling", "running", "releasing"];
const STATUSES = {
  scheduled: "Scheduled", cooling: "Cooling ahead", running: "Running", releasing: "Over, homes returning", ended: "Ended", cancelled: "Cancelled",
};
export const CAUSES = { scheduled: "Event", peak: "Peak event", emergency: "Emergency", price: "Price event" };

export const eventState = ({ status }) => state(["ended", "cancelled"].includes(status) ? "past" : "notice", STATUSES[status]);
export const eventTimes = ({ terms }) => span(terms.start, terms.end, summary.timezone);
export const eventLink = (event) => link("event", { id: event.event_id }, eventTimes(event));
export const eventPath = (id) => `/v1/events/${encodeURIComponent(id)}`;

export const eventItem = (event) => element("li", {}, eventLink(event), element("div", { class: "soft" },
  `${event.terms.cause === "scheduled" ? "" : `${CAUSES[event.terms.cause]} · `}${STATUSES[event.status]} · ${count(event.reach.homes, "home")}, about ${kw(event.reach.expected_kw)}`));

const LEFT_OUT = { protected: "protected", opted_out: "opted out", other_program: "in another program", not_reachable: "on a program without events" };

export function reachFacts({ reach }) {
  const left = Object.entries(reach.left_out).filter(([, homes]) => homes);
  return [
    ["Homes called", count(reach.homes, "home"), `on ${count(reach.feeders, "feeder")}`],
    ["Expected drop", `about ${kw(reach.expected_kw)}`, "a rough guide for a hot day"],
    ["Held back", count(reach.control_homes, "home"), "to measure against"],
    left.length > 0 && ["Left alone", count(left.reduce((sum, [, homes]) => sum + homes, 0), "home"),
      left.map(([why, homes]) => `${homes.toLocaleString("en-US")} ${LEFT_OUT[why] ?? why}`).join(", ")],
  ];
}
