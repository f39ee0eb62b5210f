// The record of who changed what, in words.

import { element } from "../common.js";
import { when } from "../times.js";
import { feederLink, homeLink, kw, price } from "./words.js";

const MODES = { active: "Made active", shadow: "Set to only watch", released: "Released" };
const WORDS = {
  feeder: () => "Feeder enrolled or changed",
  home: ({ active }) => (active === false ? "Left the program" : "Home enrolled or changed"),
  credential: ({ client_id, revoked }) => `Sign-in ${client_id} ${revoked ? "ended" : "made"}`,
  "operator-limit": ({ limit_kw }) => (limit_kw == null ? "Limit put back as enrolled" : `Limit set to ${kw(limit_kw)}`),
  "feeder-mode": ({ mode }) => MODES[mode],
  "strike-order": ({ strike_usd_mwh }) => (strike_usd_mwh == null ? "Terms of events changed" : `Event price set to ${price(strike_usd_mwh)}`),
  "emergency-order": ({ until }) => (until ? "Emergency ordered" : "Emergency ended"),
  "comfort-setting": ({ comfort }) => `Comfort set to ${Math.round(comfort * 100)}%`,
  "opt-out": ({ until, by_hand }) => (by_hand ? "Thermostat changed by hand" : until ? "Opted out" : "Opted back in"),
  "event-order": ({ cancelled, stopped, revision, terms }) =>
    `${terms?.cause === "emergency" ? "Emergency" : "Event"} ${cancelled ? "cancelled" : stopped ? "ended early" : revision ? "changed" : "ordered"}`,
  consent: ({ given }) => `Consent ${given ? "given" : "withdrawn"}`,
  temperatures: () => "Temperatures changed",
  "resume-feeder": () => "Resumed after a fault",
};

const wordsOf = ({ what, values }) => (Object.hasOwn(WORDS, what) ? WORDS[what](values) : what[0].toUpperCase() + what.slice(1).replaceAll("-", " "));

// One order for many feeders or homes is on record for each of them, and is listed once.
export function changeItems(changes, timeZone) {
  const orders = Map.groupBy(changes, (change) => JSON.stringify([change.known_at, change.changed_by, wordsOf(change)]));
  return [...orders.values()].map(([change, ...others]) => {
    const { known_at, changed_by, feeder_id, home_id } = change;
    const place = home_id ? [": ", homeLink(feeder_id, home_id), ` on ${feeder_id}`] : feeder_id !== "*" ? [": ", feederLink(feeder_id)] : [];
    return element("li", {}, wordsOf(change), ...place, others.some((other) => other.feeder_id !== feeder_id || other.home_id !== home_id) && " and others",
      element("div", { class: "soft" }, `${when(known_at, timeZone)}, by ${changed_by}`));
  });
}
