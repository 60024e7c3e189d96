// Hold, release and cancel. Each keeps its place whatever the status, and each asks first.

import { ApiError, call } from "../base/api.js";
import { confirm, dialog } from "../base/dialog.js";
import { h, name } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { button, sentence } from "../base/parts.js";
import { scheduleOf } from "../base/words.js";

const GOING = ["queued", "running", "paused_checkpoint"];
const ACTIONS = [
  {
    label: "Hold",
    symbol: "pause",
    method: "runs.pause",
    statuses: GOING,
    title: "Hold this run?",
    consequence: "It stops at its next safe point, with its children, until it is released.",
    noteLabel: "Note",
  },
  {
    label: "Release",
    symbol: "play",
    method: "runs.resume",
    statuses: ["paused"],
    title: "Release this run?",
    consequence: "It goes on from where it stopped. This answers none of its other pauses.",
  },
  {
    label: "Cancel",
    symbol: "cross",
    method: "runs.cancel",
    statuses: [...GOING, "paused"],
    title: "Cancel this run?",
    consequence: "It ends for good, with its children, and its open pauses are closed.",
    noteLabel: "Note",
    tone: "danger",
  },
];
const FORCE = {
  method: "runs.cancel",
  params: { force: true },
  title: "Force this run to end?",
  consequence:
    "It ends at once. The remaining undos are dropped, and one that is running is cut off, so " +
    "what they would have given back stays taken.",
  action: "Drop the undos and end it",
  tone: "danger",
};

/** A schedule never ends, so it has no Cancel. */
export function scheduleActions(schedule) {
  const [hold, release] = ACTIONS;
  const its = ["The firings of ", h("strong", name(schedule))];
  return [
    {
      ...hold,
      title: "Hold this schedule?",
      consequence: [its, " are skipped until it is released. Runs that have started go on."],
    },
    {
      ...release,
      title: "Release this schedule?",
      consequence: [its, " begin again. Those that fell during the hold are not made up for."],
    },
  ].map((action) => ({ ...action, noun: "schedule" }));
}

export function isUser(me, { tenant, user }) {
  return me.tenant === tenant && me.user === user;
}

/** Why the reader may not steer what belongs to `owner`, or null if they may. */
export function barred(me, owner, noun) {
  if (me.admin || (me.writes && isUser(me, owner))) return null;
  return me.writes ? `For the ${noun}'s owner or an admin` : "Your token only reads";
}

export function steering(me, run, which) {
  const schedule = scheduleOf(run);
  const actions = schedule ? scheduleActions(schedule) : ACTIONS;
  const why = barred(me, run.identity, schedule ? "schedule" : "run");
  const buttons = actions.map((action) =>
    button(
      action.tone ? ".button.wary" : ".button",
      () => steer(action, which),
      icon(action.symbol),
      action.label,
    ),
  );
  const force = button(".button.wary", () => steer(FORCE, which), icon("cross"), "Force the end");
  const update = ({ status, ending }) => {
    force.hidden = !(ending && me.admin);
    buttons.forEach((each, at) => {
      // To cancel a run that is undoing does nothing. An admin gets the way out in its place.
      const isMoot = Boolean(ending) && actions[at].method === FORCE.method;
      each.disabled = why !== null || isMoot || !actions[at].statuses.includes(status);
      each.hidden = isMoot && me.admin;
    });
  };
  return { element: h("div.actions", why && h("span.hint", why), buttons, force), update };
}

/** Resolves to the reply; or to nothing if the reader goes back, or is shown a refusal. */
export async function steer({ label, method, params, noun = "run", ...question }, which) {
  const given = await confirm({ action: `${label} the ${noun}`, ...question });
  if (!given) return;
  try {
    return await call(method, { ...which, ...params, ...given });
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const close = h(
      "div.actions",
      button(".button", () => shown.close(), "Close"),
    );
    const title = error.passing ? "That may not have worked" : "That did not work";
    const shown = dialog(title, h("p", sentence(error.message)), close);
  }
}
