// The pause that is open beside the list.

import { runAddress } from "../base/address.js";
import { call } from "../base/api.js";
import { fill, h } from "../base/dom.js";
import { poll } from "../base/live.js";
import { empty, failure, loading } from "../base/parts.js";
import { pausePanel } from "../pause/panel.js";

/** Panels that were typed into, by token, so that looking at something else loses nothing. */
const drafts = new Map();

/** Returns `{element, show(token)}`. */
export function chosenPause(signal, onAnswered) {
  const element = h("div");
  let [shown, watching] = [null, null];

  function show(token) {
    if (token === shown) return;
    shown = token;
    watching?.abort();
    if (!token) return fill(element, unchosen());
    watching = new AbortController();
    watch(token, AbortSignal.any([signal, watching.signal]));
  }

  function watch(token, until) {
    const ask = (method, params = { token }) => call(method, params, { signal: until });
    let panel = null;
    const refresh = async () => {
      const [pause, access] = await Promise.all([ask("pause.status"), ask("pause.access")]);
      if (!panel) {
        panel = drafts.get(token) ?? (await build(pause, access, ask));
        fill(element, panel.element);
        element.parentElement.scrollTop = 0;
        if (!document.activeElement.matches("input, select"))
          panel.element.querySelector("h2").focus();
      }
      panel.update(pause, access);
      if (pause.state !== "paused") drafts.delete(token);
      return pause.state === "paused";
    };
    fill(element, loading());
    poll(until, refresh, (error) => {
      if (error.gone) drafts.delete(token);
      if (error.gone || !panel) fill(element, failure(error));
    });
  }

  /** There are no buttons until all that they would approve has arrived. */
  async function build(pause, access, ask) {
    const { token, payload_ref: heavy } = pause;
    const payload = heavy ? await ask("artifacts.get", { id: heavy.id }) : pause.payload;
    const send = async (answer, key) => {
      const answered = await call("pause.resume", { token, ...answer }, { key });
      onAnswered();
      return answered;
    };
    const runLink = runAddress(pause.run_id, pause.identity.tenant);
    const panel = pausePanel({ ...pause, payload }, access, { send, runLink });
    panel.element.addEventListener("input", () => drafts.set(token, panel));
    return panel;
  }

  return { element, show };
}

function unchosen() {
  const keys = [h("kbd", "j"), " and ", h("kbd", "k")];
  return empty("inbox", "Choose a pause", "Move through the list with ", keys, ".");
}
