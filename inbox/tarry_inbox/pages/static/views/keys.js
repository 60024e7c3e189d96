// Keyboard shortcuts. No single key decides anything.

import { addressOf } from "../base/address.js";
import { dialog } from "../base/dialog.js";
import { h } from "../base/dom.js";
import { button } from "../base/parts.js";

const HELP = [
  [["j", "k"], "Next or previous row"],
  [["Enter"], "Open the row"],
  [["Esc"], "Back to the list"],
  [["Ctrl", "Enter"], "Approve or send, from within the form"],
  [["x"], "Select the row"],
  [["*"], "Select all shown, or none"],
  [["Shift", "A"], "Review and approve the selected"],
  [["Shift", "R"], "Review and reject the selected"],
  [["/"], "Filter"],
  [["1", "2", "3", "4"], "Inbox, runs, overview, schedules"],
  [["?"], "This list"],
];
const visit = (view) => () => location.assign(addressOf({ view }));
const press = (key) => () => document.querySelector(`[data-shortcut="${key}"]`)?.click();
const KEYS = {
  j: () => step(1),
  k: () => step(-1),
  "/": () => document.querySelector("input[type=search]")?.focus(),
  x: () => rowInFocus()?.parentElement.querySelector(".pick input")?.click(),
  "*": press("*"),
  A: press("A"),
  R: press("R"),
  "?": showKeys,
  1: visit("inbox"),
  2: visit("runs"),
  3: visit("overview"),
  4: visit("schedules"),
};
const IN_A_LIST = { ArrowDown: KEYS.j, ArrowUp: KEYS.k };

export function listenForKeys() {
  addEventListener("keydown", (event) => {
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || target.closest("dialog")) return;
    if (key === "Escape") return document.querySelector("[data-row][aria-current]")?.focus();
    if (target.matches("input, textarea, select") && !target.closest(".pick, .selection")) return;
    const action = KEYS[key] ?? (target.matches("[data-row]") && IN_A_LIST[key]);
    if (!action) return;
    event.preventDefault();
    action();
  });
}

export function showKeys() {
  const line = ([keys, what]) =>
    h(
      "div",
      h(
        "dt",
        keys.map((key) => h("kbd", key)),
      ),
      h("dd", what),
    );
  const close = h(
    "div.actions",
    button(".button", () => shown.close(), "Close"),
  );
  const shown = dialog("Keyboard shortcuts", h("dl.shortcuts", HELP.map(line)), close);
}

/** The focus may be on a row's check box. */
function rowInFocus() {
  const focused = document.activeElement;
  return focused.closest(".pick")?.previousSibling ?? focused.closest("[data-row]");
}

function step(by) {
  const rows = [...document.querySelectorAll("[data-row]")];
  const focused = rows.indexOf(rowInFocus());
  const from = focused >= 0 ? focused : rows.findIndex((row) => row.ariaCurrent);
  rows[from < 0 ? 0 : from + by]?.focus();
}
