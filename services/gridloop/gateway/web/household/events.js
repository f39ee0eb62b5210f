// The next event, and past ones with what each earned.

import { $, dollars, element, fill, say, table } from "../common.js";
import { span } from "../times.js";
import { act } from "./actions.js";
import { at, awaited, difference, home, offers } from "./home.js";
import { optOut } from "./now.js";

const next = () => home.events?.upcoming.find((event) => event.status !== "cancelled");
const during = (event) => span(event.start, event.end, home.status.timezone, home.status.now);
const over = (event) => Math.max(event.back_at ?? 0, event.end);
const isSkipped = (event) => home.status.opted_out_until >= over(event);
const line = (words, kind) => words && element("p", { class: kind }, words);

function whatHappens(event) {
  if (isSkipped(event) || event.role === "opted_out") return "You have opted out, so your thermostat is left alone.";
  if (event.role === "control") return "Your home is left alone this time, so that we can measure what the others save.";
  if (event.status === "releasing") return `The event is over. Homes go back to normal in turn, and yours by ${at(over(event))}.`;
  const ahead = event.precool_from > home.status.now - 60 ? `From ${at(event.precool_from)} your home is cooled ${difference(event.precool_c)} ahead. ` : "";
  // A program that acts all the time may go further than the event does.
  if (!home.choices?.calls_events) return `${ahead}Your thermostat eases off by ${difference(event.setback_c)} or more, within your limits.`;
  return `${ahead}Your thermostat eases off by up to ${difference(event.setback_c)}, within your limits, and is back to normal by ${at(over(event))}.`;
}

function earned({ role, earned_usd, status }) {
  if (status === "cancelled") return "Called off";
  if (earned_usd) return dollars(earned_usd);
  if (role === "opted_out") return "You opted out";
  if (role === "control") return "Not needed";
  return earned_usd == null ? "Waiting for meters" : dollars(0);
}

function showNext() {
  const event = next(), cancelled = home.events.upcoming.filter((each) => each.status === "cancelled");
  const lines = cancelled.map((each) => line(`Called off: ${during(each)}.`, "soft"));
  if (event) {
    const hasBegun = event.start <= home.status.now, hasEnded = event.end <= home.status.now;
    const heading = hasEnded ? `Ended at ${at(event.end)}` : hasBegun ? `Under way until ${at(event.end)}` : during(event);
    lines.unshift(line(heading, "big"), line(whatHappens(event)), line(event.note && `From your provider: ${event.note}`, "soft"));
  } else if (home.status.signal.setback_c) {
    lines.unshift(line("Under way", "big"), line("It ends when power is cheaper again."));
  } else {
    lines.unshift(line("None is planned. One can still start at short notice if power runs short."));
  }
  fill($("next-event"), ...lines.filter(Boolean));
}

export function showEvents() {
  const { events, choices } = home, event = next();
  const isCalled = choices?.calls_events && offers("opt_out");
  $("events").hidden = !(isCalled || events?.upcoming.length || events?.past?.length);
  $("skip").hidden = !event || event.role !== "called" || isSkipped(event) || !offers("opt_out");
  say($("skip-words"), $("skip").hidden ? "" : `Skipping opts you out from now until ${at(over(event))}.`);
  if (events) showNext();
  else fill($("next-event"), line(awaited(events), "empty"));
  const past = events?.past;
  fill($("past-events"), past?.length
    ? table("Past events", ["When", { name: "Earned", figures: true }], past.map((each) => [each.cause === "price" && each.note ? `${during(each)} (${each.note})` : during(each), earned(each)]))
    : line(past ? "None yet." : awaited(events && past), "empty"));
}

act("skip", "click", async () => {
  const until = over(next());
  await optOut(until);
  return `You are in control from now until ${at(until)}.`;
});
