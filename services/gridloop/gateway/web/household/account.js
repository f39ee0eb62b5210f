// Consent, the household's data, and its sign-ins.

import { $, ask, download, element, fill, say } from "../common.js";
import { api, askToSignIn, request } from "../session.js";
import { when } from "../times.js";
import { act, plainly } from "./actions.js";
import { awaited, home, load, write } from "./home.js";

export const termsInWords = ({ points, url }) => [
  element("ul", {}, ...points.map((point) => element("li", {}, point))),
  url && element("p", {}, element("a", { href: url, target: "_blank", rel: "noreferrer" }, "Read the full terms")),
];

function consentWords({ state, at, terms_changed }, hasLeft) {
  const then = at && when(at, home.status.timezone), back = hasLeft ? " To take part, ask your provider for a new invitation." : "";
  if (state === "withdrawn") return `You withdrew your consent on ${then}. Nothing controls your home.${back}`;
  if (state === "none") return hasLeft ? back : "Your provider enrolled your home. You have not yet agreed on this page.";
  return `You agreed on ${then}.${hasLeft ? back : terms_changed ? " The terms have changed since then. Please read them again." : ""}`;
}

export function showAccount() {
  const { consent } = home, hasLeft = home.status.signal.status === "left";
  if (!consent) return say($("consent"), awaited(consent));
  const isAsked = !hasLeft && (consent.state !== "given" || consent.terms_changed);
  if (isAsked && $("give-consent").hidden) $("terms-part").open = true;
  say($("consent"), consentWords(consent, hasLeft));
  fill($("terms"), ...termsInWords(consent.terms));
  $("give-consent").hidden = !isAsked;
  $("withdraw").hidden = consent.state === "withdrawn" || (hasLeft && consent.state === "none");
}

act("give-consent", "click", async () => {
  await write("consent", "PUT", "consent", { terms_id: home.consent.terms.terms_id });
  $("consent").focus();
  return "Thank you. Your consent is recorded.";
});
act("withdraw", "click", async () => {
  const text = "Your home leaves the program now, and nothing will control it. Your bills stay here. To come back, you will need a new invitation from your provider.";
  if (!(await ask({ title: "Withdraw your consent?", text, yes: "Withdraw and leave" }))) return "";
  await write("consent", "DELETE", "consent");
  await Promise.allSettled([load("status"), load("choices")]);
  $("consent").focus();
  return "Your home has left the program.";
});
act("export", "click", async () => download(await (await request("GET", `${home.path}/export`)).blob(), "gridloop-my-data.json"));
act("erase", "click", async () => {
  const text = "Your home leaves the program, and you cannot sign in again. This cannot be undone, so download your data first if you want it.";
  if (!(await ask({ title: "Erase your data?", text, yes: "Leave and erase" }))) return "";
  await api("DELETE", home.path);
  askToSignIn("Your data is being erased. Past bills stay in the books, without your name.");
});

function showSignIns({ sign_ins }) {
  fill($("sign-ins"), ...sign_ins.map(({ client_id, since, own }) => {
    const name = own ? "This device" : client_id.startsWith("sign-in-") ? "Another device" : `The ID ${client_id}`;
    const words = `${name}, since ${when(since, home.status.timezone)}`;
    return element("li", {}, words, !own && element("button", { value: client_id, "aria-label": `Sign out: ${words}` }, "Sign out"));
  }));
}

$("sign-ins-part").addEventListener("toggle", () => {
  if ($("sign-ins-part").open) api("GET", `${home.path}/sign-ins`).then(showSignIns, (error) => fill($("sign-ins"), element("li", {}, plainly(error))));
});
act("sign-ins", "click", async ({ target }) => {
  if (!target.matches("button")) return "";
  showSignIns(await api("DELETE", `${home.path}/sign-ins/${target.value}`));
  $("share").focus();
  return "That device is signed out.";
});
act("share", "click", async () => {
  const { hash } = new URL((await api("POST", `${home.path}/invitations`)).link);
  $("shared-link").value = `${location.origin}/household${hash}`;
  $("shared").hidden = false;
  $("shared-link").focus();
  $("shared-link").select();
});
act("sign-out-all", "click", async () => {
  const text = "This signs out every device, and ends any ID and secret. To sign in again, you will need a new link from your provider.";
  if (!(await ask({ title: "Sign out everywhere?", text, yes: "Sign out everywhere" }))) return "";
  await api("DELETE", `${home.path}/sign-ins`);
  askToSignIn("You are signed out everywhere.");
});

// A sign-in by invitation ends on the server, so that no copy of its cookie is of use.
export async function endOwnSignIn(clientId) {
  const text = "To sign in again, you will need a new link: from your provider, or from another device that is signed in.";
  if (!(await ask({ title: "Sign out on this device?", text, yes: "Sign out" }))) return false;
  await api("DELETE", `${home.path}/sign-ins/${clientId}`).catch((error) => {
    throw new Error(plainly(error));
  });
  return true;
}
