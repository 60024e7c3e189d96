// An agent's conversation. A model's text is shown as it is, never as markup.

import { fill, h, name } from "../base/dom.js";
import { icon } from "../base/icons.js";
import { badge, button, count } from "../base/parts.js";
import { gist, readable } from "../base/value.js";

const SPEAKERS = { user: "User", assistant: "Agent" };
const LATEST = 100;

/** Returns what draws it. A long one is shown from near its end, until the reader asks for all. */
export function conversationCard() {
  let whole = false;
  return (talk) => conversation(talk, whole, () => (whole = true));
}

/** `typing` is what the model has streamed of its next message. */
function conversation({ messages, typing, usage }, whole, onWhole) {
  const from = whole ? 0 : Math.max(messages.length - LATEST, 0);
  const lines = (first) => [
    messages.slice(first).map((each, at) => message(each, first + at)),
    typing && h("li.assistant.typing", said("assistant", typing)),
  ];
  const list = h("ol", { tabindex: -1 }, lines(from));
  const showAll = () => {
    onWhole();
    fill(list, lines(0)).focus({ preventScroll: true });
    earlier.remove();
  };
  const earlier =
    from > 0 && button(".button.small", showAll, `Show ${count(from, "earlier message")}`);
  const [read, written] = [usage?.input_tokens, usage?.output_tokens].map((n) =>
    n?.toLocaleString(),
  );
  const used = usage?.input_tokens > 0 && `${read} tokens in, ${written} out`;
  return h(
    "section.card.conversation",
    h("header", h("h3", "Conversation"), h("small", used)),
    earlier,
    list,
  );
}

/** What is left of streamed text after more `runs.follow` news: a step's end makes it a message. */
export function streamedAfter({ events, progress }, before) {
  const settled = events.findLast(({ type }) => type.startsWith("step."))?.version ?? 0;
  return progress
    .filter((item) => item.type === "text_delta" && item.after_version >= settled)
    .reduce(
      (text, { data }) => (data?.offset === 0 ? "" : text) + (data?.text ?? ""),
      settled ? "" : before,
    );
}

function message({ role, text, calls = [], name: tool, is_error: failed }, at) {
  if (role === "tool") {
    const title = [name(tool ?? "The tool"), failed ? " failed" : " returned"];
    return h("li.tool", folded(`result ${at}`, failed ? "alert" : "check", title, text, failed));
  }
  const call = ({ name: called, input }, number) =>
    folded(`call ${at} ${number}`, "tool", ["Calls ", name(called)], input);
  return h(role === "user" ? "li.user" : "li.assistant", text && said(role, text), calls.map(call));
}

export function said(role, text) {
  return [h("small", SPEAKERS[role] ?? role), h("p.bubble", h("bdi.text", text))];
}

function folded(key, symbol, title, value, failed) {
  const flag = failed && badge({ label: "Error", tone: "bad" });
  const line = h("summary", icon(symbol), h("strong", title), h("span.gist", gist(value)), flag);
  return h("details", { "data-key": key }, line, h("div.value", readable(value)));
}
