// The inbox's entry: sign in, then show the view that the address names.

import { addressOf, here } from "./base/address.js";
import { fill, h } from "./base/dom.js";
import { empty } from "./base/parts.js";
import { runView } from "./run/view.js";
import { frame } from "./views/frame.js";
import { listenForKeys } from "./views/keys.js";
import { overviewView } from "./views/overview.js";
import { pausesView } from "./views/pauses.js";
import { runsView } from "./views/runs.js";
import { schedulesView } from "./views/schedules.js";
import { signIn, takeTokenFromAddress } from "./views/session.js";

// A view is `(me, place, signal) => {element, move?}`. `move(place)` follows a change of address
// within the view, and returns false if the view must be built anew.
const VIEWS = new Map([
  ["inbox", pausesView],
  ["runs", runsView],
  ["run", runView],
  ["overview", overviewView],
  ["schedules", schedulesView],
]);

addEventListener("hashchange", () => takeTokenFromAddress() && location.reload());
const me = await signIn();
const { main, mark } = frame(me);
let shown = null;

function show() {
  const place = here();
  if (shown?.name === place.view && shown.move?.(place) !== false) return;
  shown?.leaving.abort();
  const leaving = new AbortController();
  mark(place.view);
  const view = (VIEWS.get(place.view) ?? nowhere)(me, place, leaving.signal);
  fill(main, view.element);
  if (shown) main.focus({ preventScroll: true });
  scrollTo(0, 0);
  shown = { ...view, name: place.view, leaving };
}

function nowhere() {
  const home = h("a", { href: addressOf({ view: "inbox" }) }, "Go to the inbox");
  return { element: empty("alert", "There is no such page", home) };
}

addEventListener("hashchange", show);
listenForKeys();
show();
