// What the API's names are called on the page.

export const REASONS = {
  approval_required: { label: "Approval", tone: "warn", icon: "shield" },
  await_input: { label: "Input", tone: "info", icon: "message" },
  external_event: { label: "Event", tone: "quiet", icon: "bolt" },
  constraints_conflict: { label: "Conflict", tone: "bad", icon: "alert" },
};

export const HOLD = { label: "Hold", tone: "quiet", icon: "pause" };

export const STATUSES = {
  queued: { label: "Queued", tone: "quiet" },
  running: { label: "Running", tone: "info" },
  paused_checkpoint: { label: "Waiting", tone: "warn" },
  paused: { label: "On hold", tone: "held" },
  completed: { label: "Completed", tone: "good" },
  failed: { label: "Failed", tone: "bad" },
  rejected: { label: "Rejected", tone: "bad" },
  cancelled: { label: "Cancelled", tone: "quiet" },
};

export const BLOCKED = { label: "Blocked", tone: "bad" };

const UNDOING = { label: "Undoing", tone: "warn" };

export const DECISIONS = {
  approve: { label: "Approved", tone: "good", icon: "check" },
  resume: { label: "Answered", tone: "good", icon: "check" },
  reject: { label: "Rejected", tone: "bad", icon: "cross" },
  timeout: { label: "Timed out", tone: "quiet", icon: "clock" },
};

const AFTER_FAILURE = { approve: "Tried again", resume: "Given a result", reject: "Left to fail" };

/** How the entry of an undo's step begins. The rest is the entry of its registration. */
export const UNDO_STEP = "undo:";

const SCHEDULER = "tarry.schedule";

/** The name of the schedule that a run keeps, or that a pause holds; for any other, null. */
export function scheduleOf({ program, id, run_id: run = id }) {
  if (program !== SCHEDULER) return null;
  return run.startsWith(`${SCHEDULER}.`) ? run.slice(SCHEDULER.length + 1) : run;
}

/** Whether a pause asks about a step that failed. One about a step that was cut off has no scope. */
export function isFailure({ kind, scope }) {
  return kind === "step" && Boolean(scope);
}

export function isUndoStep(entry) {
  return entry.startsWith(UNDO_STEP);
}

export function kindOf(pause) {
  return pause.kind === "operator" ? HOLD : REASONS[pause.reason];
}

export function standingOf(pause) {
  if (pause.state === "paused") return kindOf(pause);
  if (pause.state === "closed") return { label: "Closed", tone: "quiet", icon: "cross" };
  const label = isFailure(pause) && AFTER_FAILURE[pause.decision];
  if (label) return { ...DECISIONS[pause.decision], label };
  const released = pause.kind === "operator" && pause.decision === "resume";
  return released ? { ...DECISIONS.resume, label: "Released" } : DECISIONS[pause.decision];
}

export function statusOf(run) {
  if (run.blocked) return BLOCKED;
  return run.ending && run.status === "running" ? UNDOING : STATUSES[run.status];
}
