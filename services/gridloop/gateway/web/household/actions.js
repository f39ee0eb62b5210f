// What a control does, with failures in a household's words.

import { $, cause, notice } from "../common.js";

export function plainly(error) {
  if (error instanceof TypeError) return "We cannot be reached. Check your connection, and try again.";
  if (error.status === 429) return "That was too much at once. Wait a moment, and try again.";
  if (error.status >= 500) return "We are having trouble on our side. Try again in a minute.";
  const words = cause(error);
  return `${words[0].toUpperCase()}${words.slice(1)}${words.endsWith(".") ? "" : "."}`;
}

// A second press does nothing while the first is under way, and a slow one says so.
export function act(id, event, action) {
  let busy = false;
  $(id).addEventListener(event, async (happened) => {
    happened.preventDefault();
    if (busy) return;
    busy = true;
    const slow = setTimeout(() => document.querySelector("dialog") || notice("Working on it…"), 1000);
    try {
      notice((await action(happened)) || "");
    } catch (error) {
      notice(`That may not have worked. ${plainly(error)}`, true);
    } finally {
      clearTimeout(slow);
      busy = false;
    }
  });
}
