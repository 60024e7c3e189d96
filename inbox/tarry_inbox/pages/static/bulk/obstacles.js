// Why a selected pause is left out of a decision on several.

import { stringify } from "../base/json.js";
import { sentence } from "../base/parts.js";
import { scheduleOf } from "../base/words.js";

const RULINGS = ["approval_required", "constraints_conflict"];

/** A sentence, or nothing if it can be decided with the others. */
export function obstacle(decision, pause, access) {
  if (scheduleOf(pause)) return "It is a hold. Open it to release its schedule.";
  if (pause.kind === "operator") return "It is a hold. Open it to release its run.";
  if (access.refusal) return sentence(access.refusal);
  if (decision === "reject") return null;
  if (pause.kind === "step") return "It asks about a step that failed or was cut off. Open it to answer.";
  if (pause.edit) return "Its call has been edited. Open it to see the change.";
  if (pause.schema !== null) return "It has a form to fill in. Open it to answer.";
  if (needsValue(pause)) return "It needs a value, not a yes. Open it to answer.";
  return access.voted ? "You have voted on it already." : null;
}

/** A sentence, if the pause is no longer as it was when it was selected. */
export function changeSince(selected, pause) {
  if (pause.state !== "paused") return "It is no longer open.";
  return standing(selected) === standing(pause) ? null : "It changed after you selected it.";
}

function needsValue({ kind, reason, call }) {
  return kind === "input" || !RULINGS.includes(reason) || (call && reason !== "approval_required");
}

/** All that can change while a pause is open. */
function standing({ votes, edit, approvers, quorum, escalated }) {
  return stringify([votes.map(({ by }) => by.user), edit, approvers, quorum, escalated]);
}
