// An invitation's link. Opening it only reads: it is used up by a press of a button, which no mail scanner makes.

import { $, ask, fill, notice, pause, say } from "../common.js";
import { forgetSecret } from "../session.js";
import { termsInWords } from "./account.js";
import { act, plainly } from "./actions.js";

async function post(path, body) {
  const reply = await fetch(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
  const answer = await reply.json().catch(() => ({}));
  if (!reply.ok) throw Object.assign(new Error(answer.detail ?? "Something went wrong."), { status: reply.status });
  return answer;
}

// By it, this browser can finish after a lost reply, and no other can.
function ownAttempt() {
  const random = [...crypto.getRandomValues(new Uint8Array(16))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  if (!sessionStorage.getItem("gridloop attempt")) sessionStorage.setItem("gridloop attempt", random);
  return sessionStorage.getItem("gridloop attempt");
}

async function homeSignedIn() {
  const headers = { Authorization: `Bearer ${(await post("/v1/sign-in/token")).access_token}` };
  return (await (await fetch("/v1/me", { headers })).json()).home_id;
}

const isDead = (error) => [400, 404, 410].includes(error.status);

function show({ home_id, asks_consent, terms }) {
  say($("invited-to"), asks_consent ? `Take part in ${terms.program}?` : "Sign in to your home");
  say($("invited-for"), asks_consent ? `${terms.provider ?? "Your electricity provider"} invites your home, ${home_id}. This is what you would agree to:` : `This link is for the home ${home_id}.`);
  fill($("invited-terms"), ...(asks_consent ? termsInWords(terms) : []));
  say($("agree"), asks_consent ? "I agree" : "Sign in");
  $("decline").hidden = !asks_consent;
  $("loading").hidden = true;
  $("invitation").hidden = false;
}

async function read(link) {
  for (;;) {
    try {
      return await post("/v1/sign-in/invitation", link);
    } catch (error) {
      if (isDead(error)) throw error;
      notice(plainly(error), true);
      await pause(5);
    }
  }
}

async function answer(link) {
  let shown = await read(link);
  const other = await homeSignedIn().catch(() => null);
  $("replaces").hidden = !other || other === shown.home_id;
  show(shown);
  await new Promise((signedIn, refused) => {
    async function accept(consent) {
      try {
        signedIn(await post("/v1/sign-in", { ...link, consent, terms_id: shown.terms.terms_id }));
      } catch (error) {
        if (isDead(error)) return refused(error);
        if (error.status === 409) show((shown = await read(link)));
        throw error;
      }
    }
    const text = "Nothing will control your home. If it is in the program now, it leaves. To take part later, you will need a new invitation.";
    act("agree", "click", () => accept(shown.asks_consent || null));
    act("decline", "click", async () => (await ask({ title: "Stay out of the program?", text, yes: "Stay out" })) && accept(false));
  });
}

// Gives the reason if the page's link does not work, and nothing once it has, or if there is none.
export async function useInvitation() {
  const invitation = new URLSearchParams(location.hash.slice(1)).get("invitation");
  if (invitation == null) return "";
  try {
    await answer({ invitation, attempt: ownAttempt() });
    forgetSecret();
    return "";
  } catch (error) {
    return error.status === 400 ? "This link is not valid." : plainly(error);
  } finally {
    sessionStorage.removeItem("gridloop attempt");
    history.replaceState(null, "", location.pathname);
    $("invitation").hidden = true;
    $("loading").hidden = false;
  }
}
