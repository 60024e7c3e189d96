// The page of a signed link: one pause, with the link as its only credential.

import { call } from "./base/api.js";
import { fill, h } from "./base/dom.js";
import { icon } from "./base/icons.js";
import { poll } from "./base/live.js";
import { brand, empty, failure, loading } from "./base/parts.js";
import { themeSwitch } from "./base/theme.js";
import { setClock } from "./base/time.js";
import { repeatable } from "./pause/answering.js";
import { pausePanel } from "./pause/panel.js";
import { answers, continuing, returned } from "./pause/redirect.js";
import { connectionLight } from "./views/frame.js";

const PROBLEMS = {
  identity_required: "This link does not work",
  pause_expired: "This link has expired",
  scope_mismatch: "This link no longer works",
};

const link = location.pathname.split("/").at(-1);
const payload = returned();
const main = h("main.alone", loading());
const watching = new AbortController();
let panel = null;
let shown = false;

const send = async (answer, key) =>
  (await call("links.resume", { link, ...answer }, { key })).pause;

async function refresh() {
  const ask = (method) => call(method, { link }, { signal: watching.signal });
  const [{ pause }, access] = await Promise.all([ask("links.get"), ask("links.access")]);
  setClock(access.now);
  if (panel) {
    panel.update(pause, access);
  } else if (pause && !(shown && payload)) {
    const redirected = payload && answers(payload, pause);
    const answerer = redirected ? (_, __, answer) => continuing(payload, answer, pause) : undefined;
    panel = pausePanel(pause, access, { send, answerer });
    fill(main, panel.element);
  } else if (!shown) {
    fill(
      main,
      payload
        ? early()
        : empty("clock", "Nothing to answer yet", "This page will show the request when it comes."),
    );
  }
  shown = true;
  return !pause || pause.state === "paused";
}

/** The redirect came before its pause opened. The run keeps the answer until it does. */
function early() {
  const sendEarly = repeatable(async (answer, key) => {
    await send(answer, key);
    watching.abort();
    fill(main, empty("check", "All done", "The run has your answer. You can close this page."));
  });
  const heading = h(
    "header.heading",
    h("span.emblem.good", icon("bolt")),
    h("h2", "One last step"),
  );
  return h("article.pause", heading, continuing(payload, sendEarly).element);
}

fill(
  document.body,
  h("header.bar", h("h1", brand()), h("div.tools", connectionLight(), themeSwitch())),
  main,
);
document.title = "A request for you · Tarry";
poll(watching.signal, refresh, (error) => {
  if (error.gone || !shown) fill(main, failure(error, PROBLEMS[error.code]));
});
