// What a run holds at one moment, as `runs.replay` tells it.

import { addressOf, here } from "../base/address.js";
import { fill, h, name } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { isContainer, stringify } from "../base/json.js";
import { badge, button, count, notice, sentence } from "../base/parts.js";
import { readable, valueCard } from "../base/value.js";
import { kindOf, statusOf } from "../base/words.js";
import { summary, titleOf } from "../pause/request.js";
import { conversationCard } from "./conversation.js";
import { editsCard } from "./edits.js";
import { graph } from "./graph.js";

const AT_A_TIME = 100;
const MOST_PAUSES = 8;
const ENTRY_STATES = {
  open: { label: "In progress", tone: "info" },
  done: { label: "Done", tone: "good" },
  failed: { label: "Failed", tone: "bad" },
  abandoned: { label: "Abandoned", tone: "quiet" },
  paused: { label: "Waiting", tone: "warn" },
  resumed: { label: "Decided", tone: "good" },
  closed: { label: "Closed", tone: "quiet" },
};

/** Only a part whose data has changed is drawn again, so the others keep what was unfolded. */
export function statePane() {
  const element = h("div.state");
  const talk = conversationCard();
  let drawn = new Map();
  function show(state, streamed = "") {
    const before = drawn;
    drawn = new Map();
    for (const [key, data, draw] of partsOf(state, streamed, talk)) {
      if (data === null || data === undefined || data === false) continue;
      const text = stringify(data);
      const kept = before.get(key);
      drawn.set(key, kept?.text === text ? kept : { text, part: draw(data) });
    }
    const parts = [...drawn.values()].map(({ part }) => part);
    for (const child of [...element.children]) if (!parts.includes(child)) child.remove();
    parts.forEach(
      (part, at) =>
        element.children[at] === part || element.insertBefore(part, element.children[at] ?? null),
    );
  }
  return { element, show, showOnly: (content) => fill(element, content) };
}

function partsOf({ run, entries, detail, changes, edited, part }, streamed, talk) {
  const titled = (title) => (value) => valueCard(title, value);
  const some = (value) => Object.keys(value ?? {}).length > 0 && value;
  const { messages, blocks, edges, state, usage } = detail ?? {};
  const steps = Object.entries(entries).filter(([, { kind }]) => kind !== "note");
  const typing = run.status === "running" ? streamed : "";
  // A schedule's input and metadata are only its bookkeeping.
  const given = run.kind !== "schedule";
  return [
    ["changes", changes && { changes, status: statusOf(run) }, changesCard],
    ["ending", run.ending, (status) => problem("Undoing. ", `Then it ends as ${status}.`)],
    ["blocked", run.blocked, ({ message }) => problem("Blocked, and intact. ", message)],
    ["error", run.error, ({ message }) => problem("It ended with an error. ", message)],
    ["pauses", some(run.pauses), waitingCard],
    ["part", given && part, partNotice],
    ["edits", some([...edited, ...run.pauses.filter(({ edit }) => edit)]), editsCard],
    ["graph", blocks && { blocks, edges }, graph],
    ["messages", messages && { messages, typing, usage }, talk],
    ["state", some(state), titled("State")],
    [
      "output",
      !messages && run.output !== null && [run.output],
      ([output]) => valueCard("Output", output),
    ],
    ["entries", some(steps), entriesCard],
    ["input", given && run.input !== null && [run.input], ([input]) => valueCard("Input", input)],
    ["metadata", given && some(run.metadata), titled("Metadata")],
  ];
}

function problem(lead, message = "") {
  return notice("bad", "alert", h("strong", lead), h("bdi.text", sentence(message)));
}

function partNotice({ part, began }) {
  const href = addressOf({ ...here(), at: began - 1 });
  return notice(
    "quiet",
    "runs",
    h("strong", `Part ${part}. `),
    `The run continued at event ${began}. Steps and edited calls are shown from there on. `,
    h("a", { href, "data-key": "part before" }, "See the part before"),
  );
}

function waitingCard(pauses) {
  const row = (pause) => {
    const [href, kind] = [
      addressOf({ view: "inbox", show: "open", pause: pause.token }),
      kindOf(pause),
    ];
    return h(
      "li",
      h(
        "a.row",
        { href, "data-key": pause.token },
        h(`span.emblem.${kind.tone}`, icon(kind.icon)),
        h("span.line", h("strong", titleOf(pause)), icon("forward")),
        h("span.gist", summary(pause)),
      ),
    );
  };
  const [{ run_id: run, identity }] = pauses;
  const href = addressOf({ view: "inbox", show: "open", run, tenant: identity.tenant });
  const more =
    pauses.length > MOST_PAUSES &&
    h("a", { href }, `${MOST_PAUSES} of ${count(pauses.length, "pause")}`);
  return h(
    "section.card.waiting",
    h("header", h("h3", "Waiting on"), more),
    h("ul.rows", pauses.slice(0, MOST_PAUSES).map(row)),
  );
}

function changesCard({ changes, status }) {
  const side = (value) => {
    if (value === null) return h("span.nothing", "nothing");
    if (!isContainer(value)) return readable(value);
    const size = count(Object.keys(value).length, Array.isArray(value) ? "item" : "member");
    return h("details", h("summary", size), readable(value));
  };
  const change = ({ field, before, after }) =>
    h(
      "tr",
      h("th", { scope: "row" }, h("bdi.id", field)),
      h("td", side(before)),
      h("td", side(after)),
    );
  const head = h(
    "thead",
    h(
      "tr",
      ["Field", "Before", "After"].map((label) => h("th", label)),
    ),
  );
  return h(
    "details.card.changes",
    { "data-key": "changes" },
    h("summary", h("h3", `This event made ${count(changes.length, "change")}`), badge(status)),
    changes.length > 0 && h("div.value", h("table.records", head, h("tbody", changes.map(change)))),
  );
}

function entriesCard(all) {
  const row = ([key, entry]) => entryRow(key, entry);
  const list = h("div", all.slice(-AT_A_TIME).map(row));
  const showAll = () => {
    fill(list, all.map(row));
    earlier.remove();
  };
  const earlier =
    all.length > AT_A_TIME && button(".button.small.more", showAll, `Show all ${all.length}`);
  return h("section.card.entries", h("header", h("h3", "Steps"), earlier), list);
}

function entryRow(key, { kind, name: title, state, standing, token, ...rest }) {
  const body = h("div.value");
  // Results can be large, so one is drawn only when it is opened.
  const ontoggle = () =>
    body.firstChild || fill(body, Object.keys(rest).length ? readable(rest) : "Nothing recorded.");
  const line = h(
    "summary",
    h("small", kind),
    h("strong", name(title), " ", h("small.id", name(key))),
    badge(standing ?? ENTRY_STATES[state] ?? { label: state, tone: "quiet" }),
  );
  return h("details", { "data-key": `entry ${key}`, ontoggle }, line, body);
}
