// What the search and a feeder's own view both show.

import { table } from "../common.js";
import { PROGRAMS, STANDINGS, feederLink, homeLink } from "./words.js";

export const RECENT_S = 1200;

// An old reading would pass for the present load.
export const loadOf = ({ live }, now) => (live?.load_at > now - RECENT_S ? live.load_kw : null);

// The lower of the operator's and the network's.
export function limitOf({ limit_kw, live }) {
  const limits = [limit_kw, live?.network_limit_kw].filter((kw) => kw != null);
  return limits.length ? Math.min(...limits) : null;
}

export const homesTable = (homes) => table("Table of homes", ["Home", "Feeder", { name: "Program", wide: true }, "State"],
  homes.map(({ feeder_id, home_id, program, standing }) => [homeLink(feeder_id, home_id), feederLink(feeder_id), PROGRAMS[program], STANDINGS[standing]]));
