// Small pieces that every view uses.

import { fill, h } from "./dom.js";
import { icon } from "./icons.js";

const PROBLEMS = {
  unreachable: "Cannot reach the server",
  unavailable: "The server is not ready",
  identity_required: "Sign in to see this",
  scope_mismatch: "You may not see this",
  cross_tenant_scope: "You may not see this",
  run_not_found: "Run not found",
  pause_not_found: "Pause not found",
};
const GONE = {
  run_erased: ["This run was erased", "Its values are gone, and there is nothing left to answer."],
  run_archived: [
    "This run was archived",
    "It ended long ago and has left the store, so there is nothing to show or to answer.",
  ],
};

export function brand() {
  const source = new URL("../icon.svg", import.meta.url);
  return h("span.brand", h("img", { src: source, alt: "", width: 26, height: 26 }), "Tarry");
}

/** A tone is `good`, `bad`, `warn`, `info` or `quiet`. */
export function badge({ label, tone }) {
  return h(`span.badge.${tone}`, label);
}

export function button(selector, onclick, ...children) {
  return h(`button${selector}`, { type: "button", onclick }, children);
}

export function iconButton(symbol, label, onclick) {
  const attributes = { type: "button", title: label, "aria-label": label, onclick };
  return h("button.icon-button", attributes, icon(symbol));
}

export function notice(tone, symbol, ...children) {
  return h(`div.notice.${tone}`, icon(symbol), h("div", children));
}

export function empty(symbol, title, ...advice) {
  return h("div.empty", h("span.emblem", icon(symbol)), h("h2", title), h("p", advice));
}

export function loading() {
  return h("div.loading", { role: "status", "aria-label": "Loading" }, h("i"), h("i"), h("i"));
}

export function failure(error, title = PROBLEMS[error.code] ?? "That did not work") {
  if (error.gone) return h("div", { role: "status" }, empty("lock", ...GONE[error.code]));
  const again = error.passing ? " Trying again…" : "";
  const shown = empty("alert", title, sentence(error.message), again);
  shown.setAttribute("role", "alert");
  shown.classList.add("bad");
  return shown;
}

/** The API's messages are clauses. An address that begins one keeps its spelling. */
export function sentence(clause) {
  const begun = /^\S+@/.test(clause) ? clause : clause.charAt(0).toUpperCase() + clause.slice(1);
  return begun + (/[.?!]$/.test(clause) ? "" : ".");
}

export function count(number, noun) {
  return `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;
}

/** Pairs of a label and a value. A falsy pair is left out. */
export function facts(...pairs) {
  const fact = ([label, ...value]) => h("div", h("dt", label), h("dd", value));
  return h("dl.facts", pairs.filter(Boolean).map(fact));
}

export function dropdown(label, choices, chosen, onChoose) {
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  const onchange = (event) => onChoose(event.target.value);
  return h("select", { "aria-label": label, onchange }, choices.map(option));
}

/** Returns the element, and `show(page)` for a page of any list that the API returns. */
export function pager(onTurn) {
  let at = 1;
  const place = h("span");
  const back = iconButton("back", "Previous page", () => onTurn(at - 1));
  const forward = iconButton("forward", "Next page", () => onTurn(at + 1));
  const element = h("nav.pager", { "aria-label": "Pages", hidden: true }, back, place, forward);
  const show = ({ page, page_count: pages, total_is_capped: more }) => {
    at = Math.min(page, pages + 1);
    element.hidden = page === 1 && pages <= 1;
    back.disabled = page === 1;
    forward.disabled = page >= pages && !more;
    fill(place, `Page ${page} of ${Math.max(pages, page).toLocaleString()}${more ? "+" : ""}`);
  };
  return { element, show };
}
