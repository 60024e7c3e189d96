// The schedules: when each fires, what came of its last firing, and who holds it.

import { addressOf, runAddress } from "../base/address.js";
import { call } from "../base/api.js";
import { fill, h, name } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { stringify } from "../base/json.js";
import { considerate, poll } from "../base/live.js";
import { badge, button, count, empty, facts, failure, loading, notice } from "../base/parts.js";
import { age, countdown, timeIn } from "../base/time.js";
import { STATUSES } from "../base/words.js";
import { barred, isUser, scheduleActions, steer } from "../run/steering.js";
import { metadataFilter } from "./metadata.js";

const ACTIVE = { label: "Active", tone: "good" };

export function schedulesView(me, place, signal) {
  const [list, total] = [h("div.schedules", loading()), h("span.total")];
  const redraw = considerate(list, signal);
  let [cards, steered] = [null, 0];

  function show(schedules) {
    const before = cards;
    cards = new Map(schedules.map((it) => [it.name, before?.get(it.name) ?? card(me, onSteered)]));
    for (const schedule of schedules) cards.get(schedule.name).update(schedule);
    if (before && stringify([...before.keys()]) === stringify([...cards.keys()])) return;
    fill(list, cards.size ? [...cards.values()].map(({ element }) => element) : none());
    fill(total, cards.size > 0 && count(cards.size, "schedule"));
    if (!before) cards.get(place.name)?.element.focus();
  }

  function onSteered(schedule) {
    steered++;
    if (schedule) redraw(() => cards.get(schedule.name)?.update(schedule), true);
    refresh();
  }

  const load = async () => {
    const began = steered;
    const { schedules } = await call("schedules.list", {}, { signal });
    // A refresh that set out before a hold or a release may come back after it.
    if (began === steered) redraw(() => show(schedules));
  };
  const refresh = poll(signal, load, (error) => cards || fill(list, failure(error)));
  const element = h("div.page", h("div.title", h("h1", "Schedules"), total), list);
  return { element, move: () => false };
}

function none() {
  const example = h("code", 'app.schedule(report, "0 9 * * mon-fri")');
  const advice = "A schedule starts a program at set times. Declare one in your application: ";
  return h("div.card", empty("clock", "No schedules", advice, example));
}

/** One button both holds and releases, and is never replaced, so it keeps the keyboard's focus. */
function card(me, onSteered) {
  const [title, status] = [h("h2"), h("span", { role: "status" })];
  const [body, links, why] = [h("div.body"), h("div.links"), h("span.hint")];
  const control = button(".button", async () => {
    onSteered(await steer(actionOn(shown), { name: shown.name }));
  });
  const element = h(
    "section.card.schedule",
    { tabindex: -1 },
    h("header", title, status),
    body,
    h("footer", links, h("div.actions", why, control)),
  );
  let shown = null;

  function update(schedule) {
    if (stringify(schedule) === stringify(shown)) return;
    if (schedule.held !== shown?.held) {
      const { symbol, label } = actionOn(schedule);
      fill(status, badge(schedule.held ? STATUSES.paused : ACTIVE));
      fill(control, icon(symbol), label);
    }
    shown = schedule;
    const refusal = refusalOf(me, schedule);
    element.ariaLabel = schedule.name;
    control.disabled = refusal !== null;
    fill(why, refusal);
    fill(title, name(schedule.name));
    fill(body, about(schedule), schedule.hold && holdOf(schedule.hold));
    fill(links, linksOf(me, schedule));
  }

  return { element, update };
}

function actionOn({ name: schedule, held }) {
  const [hold, release] = scheduleActions(schedule);
  return held ? { ...release, method: "schedules.resume" } : { ...hold, method: "schedules.pause" };
}

function refusalOf(me, { identity, hold }) {
  const anothers = hold && !me.admin && !isUser(me, hold.identity);
  if (anothers && me.writes) return "For whoever placed the hold, or an admin";
  return barred(me, identity, "schedule");
}

function about(schedule) {
  const { in_words: words, cron, tz, next_at: next, held, identity } = schedule;
  const never = held ? "None while it is held" : "None";
  return facts(
    ["When", words, h("small", tz, " · ", h("span.id", cron))],
    ["Starts", name(schedule.program), h("small", "as ", userIn(identity))],
    ["Next firing", next ? [timeIn(tz, next), h("small", countdown(next))] : never],
    ["Last firing", schedule.last ? lastFiring(schedule) : "None yet"],
  );
}

function userIn({ user, tenant }) {
  return [name(user), " in ", name(tenant)];
}

function lastFiring({ name: schedule, last: { at, run_id: run, skipped }, tz, identity }) {
  if (!run) return [timeIn(tz, at), h("small.skipped", "Skipped: ", name(skipped))];
  const link = { href: runAddress(run, identity.tenant), "data-key": `last ${schedule}` };
  return [h("a", link, timeIn(tz, at)), h("small", age(at))];
}

function holdOf({ identity, paused_at: since, payload }) {
  const note = payload?.note && h("p", h("bdi.text", payload.note));
  const who = h("strong", "Held by ", name(identity.user));
  return notice("held", "pause", who, " · ", age(since), note);
}

function linksOf(me, { name: schedule, run_id: keeper, identity: { tenant } }) {
  const metadata = metadataFilter("schedule", schedule);
  const runs = addressOf({ view: "runs", metadata, tenant: tenant !== me.tenant && tenant });
  return [
    h("a", { href: runs, "data-row": schedule, "data-key": `runs ${schedule}` }, "All its runs"),
    h("a", { href: runAddress(keeper, tenant), "data-key": `history ${schedule}` }, "History"),
  ];
}
