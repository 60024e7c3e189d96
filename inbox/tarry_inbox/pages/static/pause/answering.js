// The form and its buttons. It is built once: a refresh only ever enables or disables it.

import { ApiError } from "../base/api.js";
import { confirm } from "../base/dialog.js";
import { fill, h, name } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { randomId, stringify } from "../base/json.js";
import { button, notice, sentence } from "../base/parts.js";
import { isFailure, isUndoStep } from "../base/words.js";
import { editForm } from "./editing.js";
import { answerForm, standingPayload } from "./form.js";
import { Unreadable } from "./inputs.js";

const UNKNOWN = "Your answer may not have arrived. Send it again: it will count only once.";
const AMENDING = {
  title: "Replace the votes so far?",
  consequence: "They are for something else. The count starts again from your vote.",
  action: "Replace them",
  tone: "danger",
};
const FILLED_IN =
  "The form holds what the votes so far are for. If you change that, your vote replaces them, " +
  "and the count starts again.";

/** Wraps `send(answer, key)` so that an answer whose fate is unknown is repeated under its key. */
export function repeatable(send) {
  const keys = new Map();
  return (answer) => {
    const text = stringify(answer);
    if (!keys.has(text)) keys.set(text, randomId());
    return send(answer, keys.get(text));
  };
}

export function refusedNotice(error) {
  return notice("bad", "alert", sentence(error.message), error.passing && ` ${UNKNOWN}`);
}

/** Returns `{element, update(pause, access)}`. */
export function answering(pause, access, send) {
  const editor = pause.editable.length ? editForm(pause, () => update(pause, access)) : null;
  const form = pause.kind === "operator" ? null : (editor ?? answerForm(pause));
  const [override, isError] = [h("input", { type: "checkbox" }), h("input", { type: "checkbox" })];
  const [rights, said] = [h("div"), h("div", { role: "alert" })];
  let sending = false;

  async function decide(decision, payload, amend) {
    let differs = null;
    sending = true;
    update(pause, access);
    fill(said);
    try {
      const how = { override: override.checked || undefined, amend };
      await send({ decision, payload, is_error: decision === "resume" && isError.checked, ...how });
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (error.code === "votes_differ") differs = error;
      if (error.code === "already_voted" && editor?.departs()) differs = pause.votes.at(-1);
      const explained = (differs && editor) || (error.field && form?.blame(error));
      if (!explained) fill(said, refusedNotice(error));
    } finally {
      sending = false;
      update(pause, access);
    }
    if (!differs) return;
    const details = editor?.contrast(differs.payload, payload);
    if (await confirm({ ...AMENDING, details })) decide(decision, payload, true);
  }

  function assent({ decision, bare }) {
    try {
      if (!sending) decide(decision, bare ? null : form.read());
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      form.blame(error);
    }
  }

  async function reject() {
    if (sending) return;
    const given = await confirm({
      ...rejecting(pause, access),
      tone: "danger",
      noteLabel: "Reason",
      draft: form.draft(),
    });
    if (given) decide("reject", given.note ? given : null);
  }

  const assents = assentsTo(pause).map((choice, at) =>
    button(
      at ? ".button" : ".button.primary",
      // The second click of a double click may have been meant for what stood here before.
      (event) => event.detail > 1 || assent(choice),
      icon(choice.icon),
      h("span", choice.label),
    ),
  );
  const rejection =
    form && button(".button.wary", reject, icon("cross"), rejecting(pause, access).action);
  const fields = h(
    "fieldset.fields",
    form && standingPayload(pause) !== undefined && notice("quiet", "shield", FILLED_IN),
    form?.element,
    givesResult(pause) && h("label.caption", isError, "The call failed"),
  );

  function update(latest, latestAccess) {
    [pause, access] = [latest, latestAccess];
    const open = pause.state === "paused";
    const allowed = open && (override.checked || !access.refusal);
    editor?.update(pause);
    const repeats = access.voted && !override.checked && !editor?.departs();
    for (const each of assents) each.disabled = !allowed || repeats;
    if (editor) relabel(assents[0], editor.isEdited() ? "Approve with changes" : "Approve");
    if (rejection) rejection.disabled = !allowed;
    // While it is sent the buttons stay enabled, or they would lose the keyboard's focus.
    element.ariaBusy = String(sending);
    override.disabled = !open;
    if (open) fields.disabled = !allowed;
    rights.classList.toggle("lapsed", !access.refusal);
  }

  const onkeydown = (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey) && !event.repeat)
      assents[0].click();
  };
  if (access.refusal) fill(rights, refusal(access, override));
  override.addEventListener("change", () => update(pause, access));
  const actions = h("div.actions", assents, rejection, signature(access));
  const element = h(
    "section.card.answering",
    { onkeydown },
    h("header", h("h3", form ? "Your answer" : "Your decision"), form?.toggle),
    h("div.body", rights, fields, actions, said, editor?.news),
  );
  update(pause, access);
  return { element, update };
}

/** Only if it differs: a click that has begun on the old text would be lost. */
function relabel({ lastChild: label }, text) {
  if (label.textContent !== text) fill(label, text);
}

function rejecting(pause, access) {
  if (isFailure(pause)) {
    const consequence = isUndoStep(pause.scope.entry)
      ? "This undo is skipped, and the rest go on."
      : "The run gets the error, and fails unless its program handles that.";
    return { title: "Let this step fail?", consequence, action: "Let it fail" };
  }
  const ends = access.on_reject === "end";
  return {
    title: "Reject this request?",
    consequence: ends ? "The run ends, and cannot be resumed." : "The run is told, and goes on.",
    action: "Reject",
  };
}

function assentsTo(pause) {
  const { kind, reason, quorum } = pause;
  if (kind === "operator")
    return [{ decision: "resume", label: "Release", icon: "play", bare: true }];
  if (isFailure(pause)) {
    return [
      { decision: "approve", label: "Try again", icon: "play", bare: true },
      { decision: "resume", label: "Give its result", icon: "check" },
    ];
  }
  if (kind === "step") {
    return [
      { decision: "resume", label: "It took effect", icon: "check" },
      { decision: "approve", label: "Run it again", icon: "play", bare: true },
    ];
  }
  const approves = quorum > 1 || ["approval_required", "constraints_conflict"].includes(reason);
  const [decision, label] = approves ? ["approve", "Approve"] : ["resume", "Send answer"];
  return [{ decision, label, icon: "check" }];
}

function givesResult({ call, kind, reason, quorum }) {
  return call && quorum === 1 && kind !== "input" && reason !== "approval_required";
}

function refusal(access, override) {
  const offer = h("label.caption", override, "Override as admin. This is recorded.");
  return notice("quiet", "lock", sentence(access.refusal), access.may_override && offer);
}

function signature({ by }) {
  return h("span.signature", "as ", name(by.user));
}
