// Lists in pages, whose filters and place are in the address, so that a link or a reload shows the same.

import { $, cause, element, fill, notice, number, say } from "../common.js";
import { api } from "../session.js";
import { query } from "./words.js";

export const chosen = (name) => new URLSearchParams(location.search).get(name) ?? "";

export function choose(name, value) {
  history.replaceState(null, "", location.pathname + query({ ...Object.fromEntries(new URLSearchParams(location.search)), [name]: value }));
}

// Ties the field with this id to the address's value of the same name. A change takes the lists to their start.
export function filter(name, ...lists) {
  const field = $(name), checkbox = field.type === "checkbox";
  if (checkbox) field.checked = Boolean(chosen(name));
  else if (chosen(name)) field.value = chosen(name);
  if (field.selectedIndex === -1) field.selectedIndex = 0;
  let typing;
  field.addEventListener("input", () => {
    choose(name, checkbox ? field.checked || "" : field.value);
    clearTimeout(typing);
    typing = setTimeout(() => lists.forEach((list) => list.goTo(0)), field.type === "search" ? 200 : 0);
  });
}

// Fills the element `id`. `source()` gives the route and its query, and `show(reply)` a page's element.
export function pagedList(id, { source, show, empty, size = 25 }) {
  const [rows, place] = [element("div", { class: "loads" }), element("span", { class: "soft", role: "status" })];
  const [back, onward] = ["Previous", "Next"].map((name) => element("button", {}, name));
  const pager = element("div", { class: "row pager", hidden: "" }, place, back, onward);
  $(id).append(rows, pager);
  let skip = Math.max(parseInt(chosen(`${id}-from`)) || 0, 0), total = 0, asked = 0;

  async function refresh() {
    const mine = ++asked, [path, values] = source();
    const reply = await api("GET", path + query({ ...values, skip, limit: size }));
    if (mine !== asked) return;
    total = reply.total;
    if (skip && skip >= total) return goTo(0);
    const page = show(reply);
    fill(rows, total ? page : element("p", { class: "empty" }, empty()));
    pager.hidden = total <= size;
    say(place, `${number(skip + 1)} to ${number(Math.min(skip + size, total))} of ${number(total)}`);
    back.setAttribute("aria-disabled", !skip);
    onward.setAttribute("aria-disabled", skip + size >= total);
  }

  function goTo(first) {
    skip = first;
    choose(`${id}-from`, skip || "");
    return refresh().catch((error) => {
      // The old rows would pass for the answer to the new question.
      rows.replaceChildren();
      notice(cause(error), true);
    });
  }

  back.addEventListener("click", () => skip && goTo(Math.max(skip - size, 0)));
  onward.addEventListener("click", () => skip + size < total && goTo(skip + size));
  return { refresh, goTo };
}
