// The answer's payload: drawn from the pause's schema, or written as JSON.

import { fill, h } from "../base/dom.js";
import { isObject, same } from "../base/json.js";
import { button } from "../base/parts.js";
import { isFailure } from "../base/words.js";
import { fieldFor, labelled } from "./fields.js";
import { jsonInput, Unreadable } from "./inputs.js";

export const PROSE = { type: "string", format: "multiline" };
const NOTE = { type: "object", properties: { note: PROSE } };

/** Returns `{element, toggle, read, blame, draft}`. `read` throws `Unreadable`. */
export function answerForm(pause) {
  const { schema, label, required = true, blank } = shapeOf(pause);
  const initial = standingPayload(pause) ?? lastAnswer(pause);
  const place = { root: schema, label, required, depth: 0, initial };
  const seen = new Map();
  const body = h("div");
  let field;
  const show = (shown) => fill(body, (field = shown).element);
  const read = () => {
    seen.clear();
    const value = field.read("payload", seen);
    return value === undefined || (blank && same(value, blank)) ? null : value;
  };

  /** Shows an error at the field it names, or the nearest around it. False if there is none. */
  const blame = ({ field: path, message }) => {
    const nearest = nearestField(seen, path);
    const exact = nearest === path && message.startsWith(`${path}: `);
    seen.get(nearest)?.(exact ? message.slice(path.length + 2) : message);
    return nearest !== undefined;
  };

  const switchMode = () => {
    try {
      const value = read();
      const raw = toggle.ariaPressed !== "true";
      const written = value ?? undefined;
      const next = raw
        ? labelled(jsonInput(written), { label: `${label} as JSON`, required })
        : fieldFor(schema, { ...place, initial: written });
      if (!raw && value !== null && !holds(next.read("payload", new Map()), value)) {
        throw new Unreadable("the form has no place for some of this; send it as JSON");
      }
      toggle.ariaPressed = String(raw);
      show(next);
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      blame({ field: error.field ?? "payload", message: error.message });
    }
  };
  const toggle = button(".quiet-button", switchMode, "Edit as JSON");
  toggle.ariaPressed = "false";
  show(fieldFor(schema, place));
  const draft = () =>
    pause.schema === null ? body.querySelector("textarea:not(.code)")?.value : "";
  return { element: body, toggle, read, blame, draft };
}

/** The path of the field that `path` names, or of the nearest around it. */
export function nearestField(seen, path) {
  const around = (each) => path.startsWith(each) && /^($|[.[])/.test(path.slice(each.length));
  return [...seen.keys()].findLast(around);
}

/** What the votes so far are for, less their comments; undefined if later ones need not match. */
export function standingPayload({ votes, schema, kind, agree_on: agreed }) {
  const vote = votes.at(-1);
  if (!vote || vote.payload === null) return undefined;
  if (kind === "step") return vote.decision === "resume" ? vote.payload : undefined;
  if (schema === null) return undefined;
  if (!agreed.length || !isObject(vote.payload)) return vote.payload;
  return Object.fromEntries(Object.entries(vote.payload).filter(([key]) => agreed.includes(key)));
}

/** A pause that opened again starts from its last answer, if the form can hold that. */
function lastAnswer({ reopened, scope, schema, reason }) {
  const isText = reason !== "approval_required" && typeof scope?.answer === "string";
  const fits = schema !== null || isText;
  return (reopened && fits ? scope.answer : null) ?? undefined;
}

/** Whether the form kept all of what was written. It may have added defaults. */
function holds(kept, written) {
  if (!isObject(written)) return same(kept, written);
  return Object.entries(written).every(([key, value]) => holds(kept?.[key], value));
}

function shapeOf(pause) {
  if (pause.schema !== null) return { schema: pause.schema, label: "Answer" };
  if (pause.kind === "step") {
    const when = isFailure(pause) ? "to go on without trying again" : "if it took effect";
    return { schema: {}, label: `The step's result, ${when}`, required: false };
  }
  if (pause.reason === "approval_required") return { schema: NOTE, label: "Answer", blank: {} };
  if (pause.kind === "input") return { schema: PROSE, label: "Reply" };
  const schema = { ...PROSE, description: "Sent as text. For anything else, edit it as JSON." };
  return { schema, label: pause.call ? "Result" : "Answer", required: false };
}
