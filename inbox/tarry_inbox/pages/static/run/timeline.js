// A run's events, oldest first. It follows the newest, unless the reader is looking at others.

import { ApiError } from "../base/api.js";
import { fill, h, name } from "../base/dom.js";
import { stringify } from "../base/json.js";
import { button } from "../base/parts.js";
import { clockTime, day, fullTime } from "../base/time.js";
import { readable } from "../base/value.js";
import { told } from "./events.js";

export const AT_A_TIME = 200;

/** `load(after)` resolves to the next batch of events, and `choose(version)` looks at one. */
export function timeline(load, choose) {
  const list = h("ol.events");
  const earlier = button(".button.small", showEarlier, "Show earlier events");
  const date = h("small");
  const title = h("header", h("h3", "Timeline"), date);
  const scroller = h("div.scroller", earlier, list);
  const element = h("section.card.timeline", title, scroller);
  const rows = new Map();
  let [before, last, chosen, latestDay] = [0, 0, null, null];
  const continuations = [];
  let kind = null;

  function row(event, previousDay) {
    const { tone, words } = told(event, kind);
    const block = kind === "workflow" && event.type !== "run.noted" && event.data.entry;
    const details = h("div.value");
    const head = h(
      "button",
      {
        type: "button",
        "data-row": event.version,
        onclick: () => choose(chosen === event.version ? null : event.version),
      },
      h(`i.dot.${tone}`),
      h(
        "span",
        words,
        block && h("small", " at ", name(block)),
        event.by && h("small", " by ", name(event.by.user)),
      ),
      h("time", { datetime: event.at, title: fullTime(event.at) }, clockTime(event.at)),
    );
    const show = (open) => {
      head.ariaCurrent = open ? "true" : null;
      fill(details, open && [h("p.id", `#${event.version} ${event.type}`), dataOf(event)]);
    };
    rows.set(event.version, { head, show });
    if (event.type === "run.continued") continuations.push({ part: event.data.part, began: event.version });
    show(event.version === chosen);
    const turned = previousDay && previousDay !== day(event.at);
    const item = event.type === "run.continued" ? "li.continued" : "li";
    return h(item, turned && h("p.day", day(event.at)), head, details);
  }

  function add(events) {
    const atEnd = scroller.scrollHeight - scroller.scrollTop - scroller.clientHeight < 2;
    const follows = atEnd && chosen === null && !(rows.size && scroller.matches(":hover"));
    for (const event of events) {
      if (!rows.size) fill(date, day(event.at));
      list.append(row(event, latestDay));
      [last, latestDay] = [event.version, day(event.at)];
    }
    if (follows) scroller.scrollTop = scroller.scrollHeight;
  }

  async function showEarlier() {
    const after = Math.max(before - AT_A_TIME, 0);
    earlier.disabled = true;
    try {
      const events = (await load(after)).events.filter(({ version }) => version <= before);
      list.prepend(...events.map((event, at) => row(event, at && day(events[at - 1].at))));
      fill(date, day(events[0].at));
      before = after;
    } catch (error) {
      if (!(error instanceof ApiError || error.name === "AbortError")) throw error;
    }
    earlier.disabled = false;
    earlier.hidden = !before;
  }

  function mark(version) {
    rows.get(chosen)?.show(false);
    rows.get((chosen = version))?.show(true);
    if (rows.has(chosen)) reveal(rows.get(chosen).head);
  }

  /** Only the timeline scrolls: on a phone, `scrollIntoView` would take the slider out of reach. */
  function reveal(head) {
    const [inner, outer] = [head, scroller].map((it) => it.getBoundingClientRect());
    if (inner.top < outer.top || inner.bottom > outer.bottom)
      scroller.scrollTop += inner.top - outer.top - outer.height / 3;
  }

  /** `{part, began}` of the continuation that an event follows, if the timeline has loaded one. */
  function partAt(version) {
    const begun = continuations.filter(({ began }) => began <= version);
    return begun.sort((a, b) => a.began - b.began).at(-1);
  }

  /** A long history starts near its end. */
  function startWith(run) {
    kind = run.kind;
    last = before = Math.max(run.version - AT_A_TIME, 0);
    earlier.hidden = !before;
  }

  return { element, add, mark, partAt, startWith, last: () => last };
}

/** A schema is kept to one line, and an agent's memory folded: either would bury the rest. */
function dataOf({ data: { memory, ...data } }) {
  const shown = data.schema ? { ...data, schema: stringify(data.schema) } : data;
  return [
    Object.keys(shown).length > 0 && readable(shown),
    memory && h("details", h("summary", "What the agent carries over"), readable(memory)),
  ];
}
