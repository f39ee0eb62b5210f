// The link with which a household signs in.

import { element, notice, on } from "../common.js";
import { api } from "../session.js";
import { when } from "../times.js";
import { summary } from "./frame.js";
import { homePath } from "./words.js";

export function invitation(feeder, home) {
  const button = element("button", {}, "Invite the household"), made = element("div");
  on(button, "click", async () => {
    const { link, expires_at } = await api("POST", `${homePath(feeder, home)}/invitations`);
    const field = element("input", { readonly: "", value: link }), copy = element("button", {}, "Copy");
    // A page that is not served over TLS has no clipboard, and the link is then selected for copying by hand.
    copy.addEventListener("click", () => {
      field.select();
      navigator.clipboard?.writeText(link).then(() => notice("The link is copied."), () => {});
    });
    made.replaceChildren(element("div", { class: "fields" }, element("label", { class: "field grow" }, "Invitation link", field), copy),
      element("p", { class: "soft" }, `Send it to the household. It works once, until ${when(expires_at, summary.timezone)}, and any earlier link no longer does.`));
    field.focus();
  });
  return element("div", { class: "orders" }, element("p", {}, button), made);
}
