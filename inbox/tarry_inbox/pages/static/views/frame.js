// The bar around every view.

import { addressOf } from "../base/address.js";
import { connection } from "../base/api.js";
import { fill, h, name } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { brand, button, iconButton } from "../base/parts.js";
import { themeSwitch } from "../base/theme.js";
import { avatar } from "../pause/outcome.js";
import { showKeys } from "./keys.js";
import { signOut } from "./session.js";

const SECTIONS = [
  { label: "Inbox", symbol: "inbox", views: ["inbox"] },
  { label: "Runs", symbol: "runs", views: ["runs", "run"] },
  { label: "Overview", symbol: "chart", views: ["overview"] },
  { label: "Schedules", symbol: "clock", views: ["schedules"] },
];

/** Returns the `main` element, and `mark(view)` to show which section the reader is in. */
export function frame(me) {
  const main = h("main", { tabindex: -1 });
  const links = SECTIONS.map(({ label, symbol, views }) =>
    h("a", { href: addressOf({ view: views[0] }) }, icon(symbol), label),
  );
  const keys = iconButton("keys", "Keyboard shortcuts", showKeys);
  keys.classList.add("wide-only");
  const leave = me.authentication && iconButton("leave", "Sign out", signOut);
  fill(
    document.body,
    button(".button.skip", () => main.focus(), "Skip to the content"),
    h(
      "header.bar",
      brand(),
      h("nav.sections", { "aria-label": "Sections" }, links),
      h("div.tools", connectionLight(), keys, themeSwitch(), person(me), leave),
    ),
    main,
  );
  const mark = (view) => {
    SECTIONS.forEach(({ label, views }, at) => {
      links[at].ariaCurrent = views.includes(view) ? "page" : null;
      if (views.includes(view)) document.title = `${label} · Tarry`;
    });
  };
  return { main, mark };
}

export function connectionLight() {
  const light = h("span.badge.light.good", { role: "status" }, "Live");
  const show = (text, lost) => () => {
    if (light.textContent !== text) fill(light, text);
    light.classList.toggle("bad", lost);
    light.classList.toggle("good", !lost);
  };
  connection.addEventListener("reached", show("Live", false));
  connection.addEventListener("lost", show("Reconnecting…", true));
  return light;
}

function person(me) {
  const [who, where] = me.authentication
    ? [name(me.user), [name(me.tenant), me.admin && " · admin"]]
    : ["Local admin", "Authentication is off"];
  const title = `${me.user} in ${me.tenant}, with roles: ${me.roles.join(", ") || "none"}`;
  return h("div.person", { title }, avatar(me.user), h("div", h("strong", who), h("small", where)));
}
