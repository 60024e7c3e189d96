// A run's page: its state, now or at any event, beside its timeline.

import { addressOf, go, runAddress, scheduleAddress } from "../base/address.js";
import { ApiError, call } from "../base/api.js";
import { fill, h, name } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { considerate, poll } from "../base/live.js";
import { badge, facts, failure, loading } from "../base/parts.js";
import { age } from "../base/time.js";
import { scheduleOf, statusOf } from "../base/words.js";
import { streamedAfter } from "./conversation.js";
import { editFinder } from "./edits.js";
import { showErased } from "./erased.js";
import { scrubber } from "./scrubber.js";
import { statePane } from "./state.js";
import { steering } from "./steering.js";
import { timeline } from "./timeline.js";
import { withUndos } from "./undos.js";

const WAIT_SECONDS = 10;

export function runView(me, first, signal) {
  const which = { id: first.id ?? "", tenant: first.tenant };
  const ask = (method, params, until = signal) =>
    call(method, { ...which, ...params }, { signal: until });
  const withEdits = editFinder(signal);
  const replay = (params, until) => ask("runs.replay", params, until).then(withUndos).then(withEdits);
  const choose = (at) => go({ at }, { replace: true });
  const [state, slider] = [statePane(), scrubber(choose)];
  const events = timeline((after) => ask("runs.follow", { after }), choose);
  const redraw = considerate(state.element, signal);
  const element = h("div.page.run", loading());
  let [top, present, past, at, looking] = [null, null, null, null, null];
  let [streamed, progressAfter] = ["", 0];
  let [undoEnded, isGone] = [false, false];

  async function loadPresent() {
    const [run, replayed] = await Promise.all([ask("runs.get"), replay()]);
    undoEnded ||= Boolean(present?.run.ending) && !run.ending;
    // Only `runs.get` knows of the descendants' pauses, and of the steps in flight.
    present = { ...replayed, run, version: Math.min(run.version, replayed.run.version) };
    if (!top) {
      top = heading(me, run, which);
      events.startWith(run);
      const columns = h(
        "div.columns",
        h("div", h("h2.spoken", "State"), slider.element, state.element),
        events.element,
      );
      fill(element, top.element, columns);
      document.title = `${scheduleOf(run) ?? run.program} · Tarry`;
    }
    top.update(run);
    slider.show(at, run.version);
  }

  async function follow() {
    if (!present) await loadPresent();
    showPresent();
    const place = { after: events.last(), progress_after: progressAfter, wait: WAIT_SECONDS };
    const news = await ask("runs.follow", place);
    events.add(news.events);
    streamed = streamedAfter(news, streamed);
    progressAfter = news.progress.at(-1)?.number ?? progressAfter;
    const behind = events.last() > present.version;
    if (behind || !(news.events.length || news.progress.length)) await loadPresent();
    showPresent();
    // A past state may have come before the events that say which part it is in.
    if (past && news.events.length) redraw(() => past && state.show(inPart(past)));
    return !news.ended;
  }

  /** A pointer at rest must not keep the page saying that an ended run is undoing. */
  function showPresent(asked = undoEnded) {
    if (at === null && present) redraw(() => state.show(inPart(present), streamed), asked);
  }

  /** A run can go at any time after its end, so this may replace a page that is in use. */
  function showGone(error) {
    if (isGone) return;
    isGone = true;
    if (error.code !== "run_erased") return fill(element, failure(error));
    const history = (after) => ask("runs.history", { after });
    const showOutline = async () => {
      await showErased(element, history);
      return false;
    };
    poll(signal, showOutline, (problem) => fill(element, failure(problem)));
  }

  function onError(error) {
    if (error.gone) showGone(error);
    else if (!top) fill(element, failure(error));
  }

  function inPart(replayed) {
    return { ...replayed, part: events.partAt(replayed.run.version) };
  }

  async function look(version) {
    [at, past] = [version, null];
    looking?.abort();
    looking = new AbortController();
    const until = AbortSignal.any([signal, looking.signal]);
    events.mark(at);
    if (present) slider.show(at, present.run.version);
    if (at === null) return showPresent(true);
    try {
      const replayed = await replay({ at, since: at > 1 ? at - 1 : undefined }, until);
      until.throwIfAborted();
      past = replayed;
      redraw(() => state.show(inPart(replayed)), true);
    } catch (error) {
      if (until.aborted) return;
      if (!(error instanceof ApiError)) throw error;
      if (error.gone) return showGone(error);
      redraw(() => state.showOnly(failure({ message: error.message })), true);
    }
  }

  function move(place) {
    if (place.id !== first.id || place.tenant !== first.tenant) return false;
    look(Number(place.at) || null);
  }

  move(first);
  poll(signal, follow, onError, { waits: true });
  return { element, move };
}

function heading(me, run, which) {
  const [status, flying, changed] = [h("span", { role: "status" }), h("span"), h("span")];
  const controls = steering(me, run, which);
  const parent = run.parent_id && runAddress(run.parent_id, run.identity.tenant);
  const schedule = scheduleOf(run);
  const [href, list, title] = schedule
    ? [scheduleAddress(schedule), "Schedules", ["Schedule ", name(schedule)]]
    : [addressOf({ view: "runs" }), "Runs", name(run.program)];
  const version = h("span");
  const element = h(
    "header",
    h("a.back", { href }, icon("back"), list),
    h("div.top", h("div.title", h("h1", title), status), controls.element),
    facts(
      ["Run", h("span.id", name(run.id)), h("small", `${run.kind}, version `, version)],
      ["Started by", name(run.identity.user), h("small", name(run.identity.tenant))],
      ["Started", age(run.created_at)],
      ["Last event", changed],
      ["In flight", flying],
      parent && ["Parent", h("a.id", { href: parent }, name(run.parent_id))],
    ),
  );
  const update = (latest) => {
    if (status.textContent !== statusOf(latest).label) fill(status, badge(statusOf(latest)));
    // A run that continues takes its program's newest version.
    fill(version, name(latest.program_version));
    fill(changed, age(latest.updated_at));
    fill(flying, latest.in_flight);
    controls.update(latest);
  };
  return { element, update };
}
