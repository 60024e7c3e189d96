// The inbox proper: what waits on the left, and the chosen pause on the right.

import { addressOf, go, here } from "../base/address.js";
import { call } from "../base/api.js";
import { fill, h, name } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { stringify } from "../base/json.js";
import { badge, count, empty } from "../base/parts.js";
import { age, deadline, now } from "../base/time.js";
import { gist } from "../base/value.js";
import { kindOf, REASONS, standingOf } from "../base/words.js";
import { selection } from "../bulk/selection.js";
import { summary, titleOf } from "../pause/request.js";
import { chosenPause } from "./chosen.js";
import { choiceFilter, listOf, showFilters, tenantFilter, textFilter } from "./filters.js";
import { METADATA_LABEL, metadataAdvice, metadataOf, NO_ROWS } from "./metadata.js";
import { liveRows } from "./rows.js";

const TABS = {
  mine: { label: "For me", params: { mine: true }, none: "Nothing is waiting for you" },
  open: { label: "All open", params: {}, none: "Nothing is waiting" },
  done: {
    label: "Decided",
    params: { states: ["resumed", "closed"] },
    none: "Nothing is decided yet",
  },
};
const AGES = [
  ["", "Any age"],
  ["3600", "Over an hour old"],
  ["86400", "Over a day old"],
  ["604800", "Over a week old"],
];
const COUNTED_A_PAGE = 250;
const FILTERS = ["reason", "older", "run", "user", "program", "metadata"];

export function pausesView(me, first, signal) {
  // The local admin is nobody's named approver, and would find too little under "For me".
  const usual = me.authentication ? "mine" : "open";
  const tabs = Object.entries(TABS).map(([key, { label }]) => h("a", { "data-tab": key }, label));
  const reasons = Object.entries(REASONS).map(([key, { label }]) => [key, label]);
  const filters = h(
    "div.filters",
    { role: "search" },
    textFilter("run", "Run id", signal),
    textFilter("user", "Requested by", signal),
    textFilter("program", "Program", signal),
    textFilter("metadata", METADATA_LABEL, signal),
    choiceFilter("reason", "Reason", [["", "Any reason"], ...reasons]),
    choiceFilter("older", "Age", AGES),
    tenantFilter(me, first, signal),
  );
  const total = h("span.total", { role: "status" });
  const onPage = ({ total_rows: rows, total_is_capped: more }) => {
    const words = `${more ? "Over " : ""}${count(rows, "pause")}`;
    if (total.textContent !== words) fill(total, words);
    const waiting = rows && here().show !== "done" ? `(${rows}${more ? "+" : ""}) ` : "";
    document.title = `${waiting}Inbox · Tarry`;
  };
  const selected = selection(signal, () => rows.refresh());
  const selectable = (link, pause) => {
    row(link, pause);
    selected.offer(link, pause);
  };
  const rows = liveRows({ signal, keyOf: (pause) => pause.token, row: selectable, onPage });
  const chosen = chosenPause(signal, rows.refresh);
  const back = h("a.back", icon("back"), "Inbox");
  const element = h(
    "div.inbox",
    h(
      "section.queue",
      { "aria-label": "Pauses" },
      h("div.title", h("h1", "Inbox"), total, rows.news),
      h("nav.tabs", { "aria-label": "Which pauses" }, tabs),
      filters,
      selected.element,
      rows.element,
    ),
    h("section.reading", { "aria-label": "The chosen pause" }, back, chosen.element),
  );
  let listed = null;

  function move(place) {
    const tab = Object.hasOwn(TABS, place.show ?? "") ? place.show : usual;
    const { pause: token, ...list } = place;
    if (listed !== stringify(list)) {
      listed = stringify(list);
      selected.clear();
      selected.element.hidden = tab === "done";
      rows.watch((until) => load(tab, place, until), nothing(tab, place));
    }
    for (const link of tabs) {
      link.href = addressOf({ ...list, show: link.dataset.tab, page: null });
      link.ariaCurrent = link.dataset.tab === tab ? "page" : null;
    }
    rows.element.querySelectorAll("[data-row]").forEach(aim);
    back.href = addressOf(list);
    showFilters(filters, place);
    element.classList.toggle("chosen", Boolean(token));
    chosen.show(token);
  }

  move(first);
  return { element, move };
}

async function load(tab, place, signal) {
  const older = Number(place.older);
  const metadata = metadataOf(place.metadata);
  if (metadata === null) return NO_ROWS;
  const params = {
    ...TABS[tab].params,
    reasons: listOf(place.reason),
    run_ids: listOf(place.run),
    user_ids: listOf(place.user),
    programs: listOf(place.program),
    metadata,
    tenant_ids: listOf(place.tenant),
    until: older ? now() / 1000 - older : undefined,
    page: place.page,
    // Each open tab asks again and again, and only this list has no tally to count by.
    count_up_to: tab === "mine" ? COUNTED_A_PAGE * (Number(place.page) || 1) : undefined,
  };
  const page = await call("pause.list", params, { signal });
  return { ...page, items: page.snapshots };
}

function nothing(tab, place) {
  if (metadataOf(place.metadata) === null) return metadataAdvice();
  if (!FILTERS.some((key) => place[key])) {
    return empty(
      tab === "done" ? "inbox" : "check",
      TABS[tab].none,
      "This list keeps itself up to date.",
    );
  }
  const clear = () => go(Object.fromEntries(FILTERS.map((key) => [key, null])));
  return empty(
    "inbox",
    "No pause matches",
    h("button.button", { onclick: clear }, "Clear the filters"),
  );
}

function aim(link) {
  link.href = addressOf({ ...here(), pause: link.dataset.row });
  link.ariaCurrent = here().pause === link.dataset.row ? "true" : null;
}

function row(link, pause) {
  const [kind, open] = [kindOf(pause), pause.state === "paused"];
  const origin = [
    here().tenant && [" · ", name(pause.identity.tenant)],
    pause.title && pause.kind !== "external" && [" · ", name(pause.program)],
  ];
  aim(link);
  fill(
    link,
    h(`span.emblem.${kind.tone}`, { title: kind.label }, icon(kind.icon)),
    h("span.line", h("strong", titleOf(pause)), age(pause.paused_at)),
    pause.description && h("span.about", gist(pause.description)),
    h("span.gist", summary(pause)),
    h(
      "span.line.small",
      h("span", name(pause.identity.user), origin),
      pause.edit && h("span.chip", "Edited"),
      open && pause.quorum > 1 && h("span.chip", `${pause.votes.length} of ${pause.quorum} votes`),
      open && pause.reopened && badge({ label: "Asked again", tone: "warn" }),
      open && pause.expires_at && deadline(pause.expires_at),
      !open && badge(standingOf(pause)),
    ),
  );
}
