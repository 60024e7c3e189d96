// The page of an erased run: who erased it, and the outlines of its events.

import { addressOf, runAddress } from "../base/address.js";
import { fill, h, name } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { badge, facts, notice } from "../base/parts.js";
import { age, fullTime } from "../base/time.js";
import { AT_A_TIME, timeline } from "./timeline.js";

const ERASED = { label: "Erased", tone: "quiet" };

/** Fills `element`. `history(after)` resolves to a page of `runs.history`. */
export async function showErased(element, history) {
  const beginning = await history(0);
  const [[started], version] = [beginning.events, beginning.total_rows];

  /** The server's pages may be shorter than the timeline's batches. */
  async function load(after) {
    const [events, wanted] = [[], Math.min(AT_A_TIME, version - after)];
    while (events.length < wanted) events.push(...(await history(after + events.length)).events);
    return { events };
  }

  const events = timeline(load, (chosen) => events.mark(chosen));
  events.startWith({ kind: started.data.kind, version });
  const latest = (await load(events.last())).events;
  document.title = `${started.data.program} · Tarry`;
  const erasure = latest.findLast(({ type }) => type === "run.erased");
  fill(element, heading(started), erasureNotice(erasure), events.element);
  events.add(latest); // only on the page can it scroll to its end
}

function heading({ at, data: { id, program, kind, identity, ancestors } }) {
  const parent = ancestors?.at(-1);
  return h(
    "header",
    h("a.back", { href: addressOf({ view: "runs" }) }, icon("back"), "Runs"),
    h("div.top", h("div.title", h("h1", name(program)), badge(ERASED))),
    facts(
      ["Run", h("span.id", name(id)), h("small", kind)],
      ["Started by", name(identity.user), h("small", name(identity.tenant))],
      ["Started", age(at)],
      parent && ["Parent", h("a.id", { href: runAddress(parent, identity.tenant) }, name(parent))],
    ),
  );
}

/** A store that was tampered with may have no record of the erasure. */
function erasureNotice(erasure) {
  return notice(
    "quiet",
    "lock",
    h("strong", "This run was erased"),
    erasure?.by && [" by ", name(erasure.by.user)],
    erasure && [" on ", h("time", { datetime: erasure.at }, fullTime(erasure.at))],
    ". Its values are gone. The timeline still says who decided what, and when.",
  );
}
