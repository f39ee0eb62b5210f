// Enrol: one home or feeder by form, or many from a file that is checked first.

import { $, ask, cause, count, element, fill, number, on, table } from "../common.js";
import { api } from "../session.js";
import { openView } from "./frame.js";
import { invitation } from "./invite.js";
import { PROGRAMS, feederLink, feederPath, homeLink, homePath, options, query, sentence, state } from "./words.js";

const MOST_BYTES = 1_000_000;
const WRITERS = ["gateway", "forecast", "bidding", "market", "settlement"];
// The bytes that were checked, which are also those that are written, whatever becomes of the file.
let checked, checks = 0;

const preset = () => ($("recommended").checked ? "recommended" : null);
const line = (severity, ...words) => element("p", {}, state(severity, ...words));
const warningLines = (warnings = []) => warnings.map((warning) => line("warning", sentence(warning)));

async function exists(path) {
  try {
    return Boolean(await api("GET", path));
  } catch (error) {
    if (error.status === 404) return false;
    throw error;
  }
}

// A 503 leaves open whether the write was stored.
async function tell(target, work) {
  target.replaceChildren();
  try {
    target.replaceChildren(...(await work()));
  } catch (error) {
    target.replaceChildren(line("alarm", `${error.status < 500 ? "Not enrolled." : "Not confirmed."} ${sentence(cause(error))}`));
  }
}

// PUT replaces a whole record, so a form must never send one for an id that is in use.
on("one", "submit", () => tell($("one-outcome"), async () => {
  const [feeder, home] = [$("feeder").value.trim(), $("home").value.trim()], path = homePath(feeder, home);
  if (await exists(path)) return [line("alarm", "Home ", homeLink(feeder, home), " is enrolled already, and is left as it is.")];
  const hvac = { thermostat: $("thermostat").value, heating: $("heating").value, cooling_kw: $("cooling").valueAsNumber };
  const { warnings } = await api("PUT", path + query({ preset: preset() }), { program: $("program").value, protected: $("protected").checked, hvac });
  [$("home").value, $("protected").checked] = ["", false];
  return [line("well", "Home ", homeLink(feeder, home), " is enrolled."), ...warningLines(warnings), invitation(feeder, home)];
}));

on("new-feeder", "submit", () => tell($("feeder-outcome"), async () => {
  const feeder = $("feeder-id").value.trim(), path = feederPath(feeder);
  if (await exists(path)) return [line("alarm", "Feeder ", feederLink(feeder), " is enrolled already, and is left as it is.")];
  const { warnings } = await api("PUT", path + query({ preset: preset() }), {
    limit_kw: $("limit").value ? $("limit").valueAsNumber : null, tariff: { flat_rate_usd_mwh: $("rate").valueAsNumber },
    settlement_point: $("point").value.trim(), timezone: $("timezone").value.trim(), writers: $("with-hedge").checked ? [...WRITERS, "hedge"] : WRITERS,
  });
  try {
    if ($("watch").checked) await api("PUT", `${path}/mode`, { mode: "shadow" });
  } catch (error) {
    return [line("alarm", "Feeder ", feederLink(feeder), ` is enrolled, but may be active. Set it to only watch before you enrol homes. ${sentence(cause(error))}`)];
  }
  $("feeder").value = feeder;
  return [line("well", "Feeder ", feederLink(feeder), " is enrolled."), ...warningLines(warnings)];
}));

function changesIn({ new: added, changed, unchanged }) {
  const some = (counts, what) => Object.entries(counts).map(([kind, all]) => `${number(all)} ${what} ${all === 1 ? kind.slice(0, -1) : kind}`);
  return [...some(added, "new"), ...some(changed, "changed"), unchanged && `${number(unchanged)} unchanged`].filter(Boolean).join(", ");
}

function faultLines({ faults, fault_count }) {
  const more = fault_count > faults.length ? ` The first ${faults.length} are listed.` : "";
  return [line("alarm", `Nothing was written. Mend ${count(fault_count, "fault")}, and choose the file again.${more}`),
    table("Faults in the file", ["Line", "What is wrong"], faults.map(({ line: at, reason }) => [at == null ? "The file" : String(at), reason]))];
}

async function checkFile() {
  const mine = ++checks;
  $("write").hidden = true;
  if (!checked) return;
  fill($("file-outcome"), element("p", { class: "soft" }, `Checking ${checked.name}…`));
  const outcome = element("div");
  await tell(outcome, async () => {
    if (checked.bytes.size > MOST_BYTES) return [line("alarm", "The file is over 1 MB. Split it, or use the command gridloop enrol.")];
    const receipt = await api("POST", `/v1/enrolments${query({ preset: preset(), dry_run: true })}`, checked.bytes);
    if (receipt.fault_count) return [...faultLines(receipt), ...warningLines(receipt.warnings)];
    const writes = Object.keys({ ...receipt.new, ...receipt.changed }).length > 0, replaced = Object.keys(receipt.changed).length > 0 && preset();
    if (mine === checks) [checked.changes, $("write").hidden, $("write").textContent] = [changesIn(receipt), !writes, "Enrol this file"];
    return [line("well", `No faults: ${changesIn(receipt) || "nothing to enrol"}. Nothing is written yet.`),
      ...warningLines([...(replaced ? ["the recommended settings also replace those of what is enrolled already"] : []), ...receipt.warnings])];
  });
  if (mine === checks) fill($("file-outcome"), element("h3", {}, checked.name), ...outcome.children);
}

on("file", "change", async () => {
  const [file] = $("file").files;
  if (!file) return;
  checked = { name: file.name, bytes: new Blob([await file.slice(0, MOST_BYTES + 1).arrayBuffer()]) };
  // Otherwise choosing the same file again, once it is mended, would be no change.
  $("file").value = "";
  await checkFile();
});
on("write", "click", async () => {
  if (!(await ask({ title: `Enrol ${checked.name}?`, text: `It has ${checked.changes}.`, yes: "Enrol them" }))) return;
  await tell($("file-outcome"), async () => {
    const receipt = await api("POST", `/v1/enrolments${query({ preset: preset() })}`, checked.bytes);
    [checked, $("write").hidden] = [undefined, true];
    $("file").focus();
    return receipt.written ? [line("well", `Enrolled: ${changesIn(receipt)}.`), ...warningLines(receipt.warnings)] : faultLines(receipt);
  });
});
for (const choice of document.getElementsByName("settings")) choice.addEventListener("change", checkFile);

let typing;
$("feeder").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(async () => {
    const { feeders = [] } = await api("GET", `/v1/feeders${query({ q: $("feeder").value, limit: 8 })}`).catch(() => ({}));
    fill($("known-feeders"), ...feeders.map(({ feeder_id }) => element("option", { value: feeder_id })));
  }, 200);
});
// Priority service needs a subscription, which only a file or the API can give.
$("program").append(...options(PROGRAMS).filter((option) => option.value !== "priority"));

openView("Enrol", () => {});
