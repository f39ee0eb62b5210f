// The one way of writing times. A moment is in seconds since 1970, and is shown in its feeder's time zone.

import { count } from "./common.js";

export const HOUR_S = 3600, DAY_S = 86_400;
const formats = new Map();

function written(seconds, timeZone, options, locale = "en-US") {
  const key = JSON.stringify([timeZone, options, locale]);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat(locale, { timeZone, ...options }));
  return formats.get(key).format(seconds * 1000).replaceAll("\u202f", " ");
}

// "4:05 PM"
export const clock = (seconds, timeZone) => written(seconds, timeZone, { hour: "numeric", minute: "2-digit" });

// "Fri, Aug 9"
export const day = (seconds, timeZone) => written(seconds, timeZone, { weekday: "short", month: "short", day: "numeric" });

// "CDT"
export const zone = (seconds, timeZone) => written(seconds, timeZone, { timeZoneName: "short" }).split(" ").at(-1);

// "Fri, Aug 9, 4:05 PM". Given the present, a moment of the same day is just "4:05 PM".
export function when(seconds, timeZone, now) {
  const today = now != null && sameDay(seconds, now, timeZone);
  return today ? clock(seconds, timeZone) : `${day(seconds, timeZone)}, ${clock(seconds, timeZone)}`;
}

// "Fri, Aug 9, 4:00 PM to 6:00 PM"
export const span = (from, to, timeZone, now) => `${when(from, timeZone, now)} to ${when(to, timeZone, from)}`;

// "Fri, Aug 9" for the API's "2030-08-09", and "August 2030" for "2030-08".
export function period(text) {
  const seconds = Date.parse(text) / 1000;
  return text.length > 7 ? day(seconds, "UTC") : written(seconds, "UTC", { month: "long", year: "numeric" });
}

// "45 minutes", "2 hours 30 minutes", "3 days"
export function duration(seconds) {
  const minutes = Math.round(seconds / 60), hours = Math.floor(minutes / 60);
  if (hours >= 48) return count(Math.floor(hours / 24), "day");
  return [hours && count(hours, "hour"), (minutes % 60 || !hours) && count(minutes % 60, "minute")].filter(Boolean).join(" ");
}

// "2030-08-09T16:05", as a datetime-local field holds it.
export const toField = (seconds, timeZone) =>
  written(seconds, timeZone, { dateStyle: "short", timeStyle: "short" }, "sv-SE").replace(" ", "T");

// The moment of such a text. Of an hour that comes twice it is the first, and in an hour that is skipped, null.
export function fromField(text, timeZone) {
  const asUtc = (local) => Date.parse(`${local}Z`) / 1000, wall = asUtc(text);
  if (Number.isNaN(wall)) return null;
  const candidates = [wall - DAY_S, wall + DAY_S].map((near) => wall - (asUtc(toField(near, timeZone)) - near));
  return candidates.find((seconds) => toField(seconds, timeZone) === text) ?? null;
}

const sameDay = (one, other, timeZone) => toField(one, timeZone).slice(0, 10) === toField(other, timeZone).slice(0, 10);
