// Each event in a few words.

import { h, name } from "../base/dom.js";
import { DECISIONS, HOLD, isFailure, REASONS } from "../base/words.js";

const PARKED_ON = {
  answer: "an answer",
  release: "its release",
  time: "the clock",
  children: "its children",
};
const step = (data, verb) => [h("strong", name(data.name)), ` ${verb}`];

const TOOL_NOTES = new Map([
  ["tool_started", "Calling "],
  ["tool_completed", "Got the result of "],
  ["tool_failed", "Got an error from "],
]);

function noted({ name: note, data }) {
  if (note === "agent_step") return ["quiet", "The agent finished a step"];
  const lead = data?.name && TOOL_NOTES.get(note);
  return ["quiet", lead ? [lead, name(data.name)] : ["Noted ", name(note)]];
}

const TELLINGS = {
  "run.started": () => ["info", "Started"],
  "run.began": () => ["info", "Left the queue"],
  "run.paused": () => ["held", "Put on hold"],
  "run.resumed": () => ["info", "Released"],
  "run.pause_scheduled": (data) => [
    "held",
    data.due_at ? "Hold scheduled" : "Scheduled hold is due",
  ],
  "run.parked": (data) => ["quiet", `Waiting for ${PARKED_ON[data.on] ?? data.on}`],
  "run.blocked": () => ["bad", "Blocked: the code no longer fits"],
  "run.unblocked": () => ["info", "Unblocked"],
  "run.recovered": () => ["warn", "Recovered after a crash"],
  "run.signalled": (data) => ["info", ["Signal ", name(data.name)]],
  "run.noted": noted,
  "run.forked": (data) => ["info", ["Forked from ", name(data.source_id)]],
  "run.imported": () => ["info", "Imported"],
  "run.undo_registered": (data) => ["quiet", ["Will undo with ", name(data.name)]],
  "run.ending": (data) => ["warn", `Undoing, to end as ${data.status}`],
  "run.continued": (data) => ["info", `Continued as part ${data.part}`],
  "run.completed": () => ["good", "Completed"],
  "run.failed": () => ["bad", "Failed"],
  "run.rejected": () => ["bad", "Ended as rejected"],
  "run.cancelled": () => ["bad", "Cancelled"],
  "run.erased": () => ["warn", "Erased"],
  "pause.requested": (data) => {
    if (isFailure(data)) return ["bad", "Asked about a failed step"];
    const { tone, label } = data.kind === "operator" ? HOLD : REASONS[data.reason];
    return [tone, `${label} requested`];
  },
  "pause.payload_artifact_routed": () => ["quiet", "Large request stored apart"],
  "pause.voted": ({ decision, replaces }) => [
    DECISIONS[decision].tone,
    `Vote to ${decision}${replaces ? ", replacing earlier votes" : ""}`,
  ],
  "pause.restricted": () => ["warn", "Put to those who approved the step"],
  "pause.resumed": ({ decision, override }) => [
    DECISIONS[decision].tone,
    DECISIONS[decision].label + (override ? " with override" : ""),
  ],
  "pause.closed": () => ["quiet", "Pause closed unanswered"],
  "pause.reminded": () => ["quiet", "Reminder due"],
  "pause.escalated": () => ["warn", "Escalated"],
  "answer.kept": () => ["info", "Early answer kept"],
  "answer.taken": (data) =>
    data.refused ? ["bad", "Early answer refused"] : ["info", "Early answer used"],
  "step.started": (data) => ["info", step(data, "started")],
  "step.completed": (data) => ["good", step(data, "finished")],
  "step.failed": (data) =>
    data.retry_at ? ["warn", step(data, "failed, will retry")] : ["bad", step(data, "failed")],
  "step.abandoned": (data) => ["quiet", step(data, "abandoned")],
  "sleep.started": () => ["quiet", "Went to sleep"],
  "sleep.ended": () => ["quiet", "Woke"],
  "child.requested": (data) => ["info", ["Started child ", name(data.program)]],
  "child.ended": (data) => [data.status === "completed" ? "good" : "bad", `Child ${data.status}`],
};

/** For the outline of an erased event, where its usual telling needs a value that is gone. */
const OUTLINES = {
  "run.pause_scheduled": () => ["held", "Scheduled hold set or due"],
  "run.parked": () => ["quiet", "Waiting"],
  "run.signalled": () => ["info", "Signal"],
  "run.noted": () => ["quiet", "Noted"],
  "run.undo_registered": () => ["quiet", "Undo registered"],
  "run.continued": () => ["info", "Continued"],
  "answer.taken": () => ["info", "Early answer taken up"],
};

/** A schedule's one step is its firing. */
function fired({ result: { last } }) {
  return last.skipped ? ["warn", ["Skipped a firing: ", name(last.skipped)]] : ["good", "Fired"];
}

/** An event that has no telling, such as a later server's, is called by its type. */
export function told({ type, data, gone }, kind) {
  const plainly = type[0].toUpperCase() + type.slice(1).replace(/[._]/g, " ");
  const usual = kind === "schedule" && type === "step.completed" ? fired : TELLINGS[type];
  const tell = (gone && OUTLINES[type]) || usual;
  const [tone, words] = tell?.(data) ?? ["quiet", plainly];
  return { tone, words };
}
