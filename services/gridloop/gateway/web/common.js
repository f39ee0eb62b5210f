// What all pages share: building elements, and writing numbers. Text is only ever set as text.

export const $ = (id) => document.getElementById(id);

// Attributes and children that are null, undefined or false are left out.
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag), given = (value) => value != null && value !== false;
  for (const [name, value] of Object.entries(attributes)) if (given(value)) made.setAttribute(name, value);
  made.append(...children.filter(given));
  return made;
}

// Screen readers announce every change of a live region, so an unchanged text is left alone.
export function say(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// Replaces a target's children, but not with their like. If one had the keyboard's focus, its successor gets it.
export function fill(target, ...children) {
  const fresh = element("div", {}, ...children);
  if (fresh.innerHTML === target.innerHTML) return;
  const controls = () => [...target.querySelectorAll("a, button, [tabindex]")];
  const place = controls().indexOf(document.activeElement), focused = document.activeElement;
  const scrolled = target.querySelector(".scroll")?.scrollLeft;
  target.replaceChildren(...fresh.childNodes);
  if (scrolled) target.querySelector(".scroll")?.scrollTo(scrolled, 0);
  if (place >= 0) (controls().find((control) => control.isEqualNode(focused)) ?? controls()[place])?.focus({ preventScroll: true });
}

const formats = [];
export function number(value, digits = 0) {
  if (value == null) return "–";
  formats[digits] ??= new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" });
  return formats[digits].format(value);
}

export const dollars = (usd, digits = 2) => (usd == null ? "–" : `$${number(usd, digits)}`.replace("$-", "-$"));
export const count = (amount, one, many = `${one}s`) => `${number(amount)} ${amount === 1 ? one : many}`;

// Each is [name, value], or [name, value, remark].
export function facts(target, pairs) {
  fill(target, ...pairs.filter((pair) => pair).map(([name, value, remark]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, value), remark ? element("dd", { class: "soft" }, remark) : null)));
}

// A column is its heading, or { name, figures, wide }: figures stand flush right, and phones leave out what is wide.
export function table(caption, columns, rows) {
  const kind = (place) => ({ class: ["figures", "wide"].filter((name) => columns[place][name]).join(" ") || null });
  const heading = (column, place) => element("th", { scope: "col", ...kind(place) }, column.name ?? column);
  const cell = (value, place) => (place ? element("td", kind(place), value) : element("th", { scope: "row", ...kind(place) }, value));
  return element("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": caption },
    element("table", {}, element("caption", { class: "unseen" }, caption),
      element("thead", {}, element("tr", {}, ...columns.map(heading))),
      element("tbody", {}, ...rows.map((row) => element("tr", {}, ...row.map(cell))))));
}

let noticeTimer;
export function notice(text, bad = false) {
  $("notice").className = bad ? "bad" : "";
  say($("notice"), text);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => say($("notice"), ""), bad ? 20_000 : 8000);
}

// Asks before something that is hard to undo. The focus starts on the safe answer, and Escape gives it too.
export function ask({ title, text, yes, no = "Go back" }) {
  const [refuse, agree] = [element("button", { autofocus: "" }, no), element("button", { class: "main danger" }, yes)];
  const dialog = element("dialog", { "aria-labelledby": "asking", "aria-describedby": "asked-about" },
    element("h2", { id: "asking" }, title), element("p", { id: "asked-about" }, text), element("div", { class: "row" }, refuse, agree));
  refuse.addEventListener("click", () => dialog.close());
  agree.addEventListener("click", () => dialog.close("yes"));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((answer) => dialog.addEventListener("close", () => {
    dialog.remove();
    answer(dialog.returnValue === "yes");
  }));
}

export function download(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const pause = (seconds) => new Promise((done) => setTimeout(done, seconds * 1000));
export const cause = (error) => (error instanceof TypeError ? "The server cannot be reached." : error.message);

// Runs what a control does, and says how it went. The control is an element or its id.
export function on(control, event, action) {
  (typeof control === "string" ? $(control) : control).addEventListener(event, async (happened) => {
    happened.preventDefault();
    try {
      const done = await action(happened);
      if (done) notice(done);
    } catch (error) {
      notice(`Not confirmed: ${cause(error)}`, true);
    }
  });
}
