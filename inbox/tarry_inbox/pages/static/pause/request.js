// What a pause asks, and of whom.

import { scheduleAddress } from "../base/address.js";
import { h, name } from "../base/dom.js";
import { isObject, same } from "../base/json.js";
import { facts, notice } from "../base/parts.js";
import { age, deadline } from "../base/time.js";
import { gist, readable, valueCard } from "../base/value.js";
import { isFailure, scheduleOf } from "../base/words.js";

// While it is open, and afterwards.
const ASKS = {
  approval_required: ["needs approval", "asked for approval"],
  await_input: ["needs an answer", "asked for an answer"],
  external_event: ["waits for an event", "waited for an event"],
  constraints_conflict: ["needs a ruling", "asked for a ruling"],
  operator: ["is on hold", "was on hold"],
  input: ["waits for a reply", "waited for a reply"],
  gated_call: ["wants to call", "wanted to call"],
  suspended_call: ["waits on", "waited on"],
};

export function headline(pause) {
  const { kind, reason, call, state } = pause;
  const who = askerOf(pause);
  const says = (asks) => [who, " ", ASKS[asks][state === "paused" ? 0 : 1]];
  if (kind === "operator" || kind === "input") return says(kind);
  if (isFailure(pause)) return [who, " failed"];
  if (!call) return says(reason);
  return [
    says(reason === "approval_required" ? "gated_call" : "suspended_call"),
    " ",
    name(call.name),
  ];
}

function askerOf(pause) {
  if (pause.kind === "external") return "An outside task";
  return scheduleOf(pause) ? ["Schedule ", name(scheduleOf(pause))] : name(pause.program);
}

export function titleOf(pause) {
  return pause.title ? name(pause.title) : headline(pause);
}

export function summary(pause) {
  if (pause.kind === "operator") return gist(pause.payload?.note ?? "No note");
  if (pause.payload_ref) return `A large request, ${Math.ceil(pause.payload_ref.bytes / 1024)} KiB`;
  if (pause.edit) return gist({ ...pause.call.input, ...pause.edit.input });
  return gist(proseOf(pause) ?? pause.call?.input ?? pause.payload) ?? "No details";
}

export function about(pause, access, runLink) {
  if (scheduleOf(pause)) return aboutSchedule(pause, Boolean(runLink));
  const otherwise = isFailure(pause) ? "Then the step fails" : "Then the run goes on";
  const then = access.on_timeout === "end" ? "Then the run ends" : otherwise;
  const ticking = pause.expires_at && pause.state === "paused";
  return facts(
    ["Requested by", name(pause.identity.user), h("small", name(pause.identity.tenant))],
    pause.key !== null && [pause.kind === "block" ? "Block" : "Key", name(pause.key)],
    ["Opened", age(pause.paused_at)],
    ticking && ["Deadline", deadline(pause.expires_at), h("small", then)],
    ["Run", runLink ? h("a.id", { href: runLink }, pause.run_id) : h("span.id", pause.run_id)],
  );
}

/** A link's page has no way into the inbox. */
function aboutSchedule(pause, inInbox) {
  const schedule = scheduleOf(pause);
  const link = inInbox && h("a", { href: scheduleAddress(schedule) }, name(schedule));
  return facts(
    ["Held by", name(pause.identity.user), h("small", name(pause.identity.tenant))],
    ["Placed", age(pause.paused_at)],
    ["Schedule", link || name(schedule), h("small", "Firings during a hold are skipped")],
  );
}

/** A workflow's pause that was answered before must not look like a new request. */
export function reopening({ reopened, scope, reason, quorum }) {
  if (!reopened) return null;
  const verb = reason === "approval_required" || quorum > 1 ? "approved" : "answered";
  const who = reopened.answered_by.flatMap((user, at) => [at ? ", " : " by ", name(user)]);
  return notice(
    "warn",
    "alert",
    h("strong", "Asked again. "),
    [`This was ${verb}`, who, ", and then the block ", name(reopened.block), " failed. "],
    "The same answer tries that again, and repeats nothing that succeeded.",
    (scope.answer ?? null) !== null && h("div.value", readable(scope.answer)),
  );
}

/** `pause.payload` must be whole by now, even if it is heavy. */
export function request(pause) {
  const { call, payload, kind } = pause;
  const prose = proseOf(pause);
  if (kind === "operator") return prose && proseCard("Note", prose);
  if (kind === "input" && prose) return proseCard("Message", prose);
  const repeatsCall = call && same(payload, { [call.type]: call.name, input: call.input });
  const asked = payload !== null && !repeatsCall;
  const original = pause.editable.length > 0 && ", as requested";
  return [
    call && valueCard(["Input to ", h("bdi.id", call.name), original], call.input ?? null),
    asked && (prose ? proseCard("Request", prose) : valueCard("Request", payload)),
    kind === "step" && payload?.error && proseCard(payload.error.type, payload.error.message),
  ];
}

/** The text of a request that is nothing but text. */
function proseOf({ payload, kind }) {
  if (kind === "operator") return payload?.note;
  if (kind === "step") return payload?.message;
  const only = isObject(payload) && Object.keys(payload).length === 1 ? payload.message : payload;
  return typeof only === "string" && only ? only : null;
}

function proseCard(title, text) {
  return h("section.card", h("header", h("h3", title)), h("p.prose", h("bdi.text", text)));
}
