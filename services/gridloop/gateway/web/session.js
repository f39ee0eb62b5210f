// Signing in, and calling the API.

import { $, cause, notice, on, pause, say } from "./common.js";

const STORED = `gridloop ${location.pathname.startsWith("/operator") ? "operator" : "household"}`;
// Stands for a sign-in by invitation, whose secret is in a cookie that scripts cannot read.
const COOKIE = {};
let client, token, tokenUntil = 0, whenSignedOut;

async function failure(reply) {
  // A proxy's own error page is not JSON.
  const { detail = `The server answered ${reply.status}.` } = await reply.json().catch(() => ({}));
  return Object.assign(new Error(detail), { status: reply.status });
}

async function freshToken() {
  if (Date.now() < tokenUntil) return token;
  if (!client) throw new Error("You are signed out.");
  const byCookie = client === COOKIE;
  const form = new URLSearchParams({ grant_type: "client_credentials", client_id: client.id, client_secret: client.secret });
  const reply = await fetch(byCookie ? "/v1/sign-in/token" : "/v1/token", { method: "POST", body: byCookie ? null : form });
  if (reply.status === 400 || reply.status === 401) {
    if (client) askToSignIn(!byCookie ? "That ID and secret are not valid." : token ? "You have been signed out." : "");
    throw new Error("You are signed out.");
  }
  if (!reply.ok) throw await failure(reply);
  const body = await reply.json();
  [token, tokenUntil] = [body.access_token, Date.now() + body.expires_in * 800];
  return token;
}

export async function request(method, path, body, again = true) {
  const isFile = body instanceof Blob;
  const headers = { Authorization: `Bearer ${await freshToken()}`, "Content-Type": isFile ? "application/octet-stream" : "application/json" };
  const reply = await fetch(path, { method, headers, body: isFile ? body : body && JSON.stringify(body) });
  if (reply.status === 401 && again) {
    tokenUntil = 0;
    return request(method, path, body, false);
  }
  if (!reply.ok) throw await failure(reply);
  return reply;
}

export const api = async (...call) => (await request(...call)).json();
export const signedIn = () => Boolean(client);

export const forgetSecret = () => sessionStorage.removeItem(STORED);

export function askToSignIn(why) {
  forgetSecret();
  [client, tokenUntil] = [null, 0];
  for (const part of document.querySelectorAll("#page, header button")) part.hidden = true;
  $("sign-in").hidden = false;
  say($("sign-in-why"), why);
  whenSignedOut?.();
}

// A link carries the secret in its fragment, which is then taken out of the address bar.
// A page that gives `endCookie` tries the cookie where there is no secret. It says whether the sign-in was ended.
export async function signIn(roles, start, { endCookie, signedOut } = {}) {
  let me;
  whenSignedOut = signedOut;
  const remember = (id, secret) => sessionStorage.setItem(STORED, JSON.stringify({ id, secret }));
  const link = new URLSearchParams(location.hash.slice(1));
  if (link.has("secret")) {
    remember(link.get("client"), link.get("secret"));
    history.replaceState(null, "", location.pathname + location.search);
  }
  addEventListener("hashchange", () => location.hash.includes("=") && location.reload());
  on("sign-in", "submit", () => {
    remember($("client").value.trim(), $("secret").value.trim());
    location.reload();
  });
  on("sign-out", "click", async () => {
    if (client !== COOKIE || (await endCookie(me.client_id))) askToSignIn("You are signed out.");
  });
  client = JSON.parse(sessionStorage.getItem(STORED)) ?? (endCookie ? COOKIE : null);
  if (!client) return askToSignIn("");
  while (client) {
    try {
      me = await api("GET", "/v1/me");
      if (!roles.includes(me.role)) return askToSignIn(`This page is for the role ${roles[0]}, and that client's is ${me.role}.`);
      $("page").hidden = $("sign-out").hidden = false;
      return start(me);
    } catch (error) {
      if (client) notice(cause(error), true);
      await pause(3);
    }
  }
}

// Calls `refresh` now and then while the page can be seen, and shows a failure for as long as it lasts.
export async function keepFresh(seconds, refresh) {
  for (let first = true; signedIn(); first = false) {
    if (first || !document.hidden) {
      await refresh().then(
        () => say($("stale"), ""),
        (error) => say($("stale"), `This page is out of date: ${cause(error)}`),
      );
    }
    await pause(seconds);
  }
}
