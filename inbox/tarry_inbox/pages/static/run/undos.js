// What became of each undo. A run records its registration and its step as two entries.

import { isUndoStep, UNDO_STEP as STEP } from "../base/words.js";

const ENDED = ["completed", "failed", "rejected", "cancelled"];
const REGISTERED = { label: "Registered", tone: "quiet" };
const UNDOING = { label: "Undoing", tone: "info" };
const UNDONE = { label: "Undone", tone: "good" };
const FAILED = { label: "Failed", tone: "bad" };
const NOT_NEEDED = { label: "Not needed", tone: "quiet" };
const DROPPED = { label: "Dropped", tone: "warn" };

/** What `runs.replay` gave, with one entry for each undo, which has its `standing`. */
export function withUndos(replayed) {
  const { run, entries } = replayed;
  const all = Object.entries(entries);
  const settled = (key) => ["done", "failed"].includes(entries[STEP + key]?.state);
  const hasChildren = all.some(([, { kind, state }]) => kind === "child" && state === "open");
  const atWork = run.ending && run.status !== "paused" && !run.blocked && !hasChildren;
  // No event says that an undo has begun, but they run one at a time, the latest first.
  const [current] = all.findLast(([key, { kind }]) => kind === "undo" && !settled(key)) ?? [];

  function standingOf(key) {
    if (settled(key)) return entries[STEP + key].state === "done" ? UNDONE : FAILED;
    if (ENDED.includes(run.status)) return run.status === "completed" ? NOT_NEEDED : DROPPED;
    if (run.pauses.some(({ scope }) => scope?.entry === STEP + key)) return FAILED;
    return atWork && key === current ? UNDOING : REGISTERED;
  }

  const joined = (key, entry) =>
    entry.kind === "undo" ? { ...entries[STEP + key], ...entry, standing: standingOf(key) } : entry;
  const shown = all.filter(([key]) => !isUndoStep(key));
  const merged = shown.map(([key, entry]) => [key, joined(key, entry)]);
  return { ...replayed, entries: Object.fromEntries(merged) };
}
