// Keeping a page current, without getting in its reader's way.

import { ApiError } from "./api.js";

const EVERY_MS = 1500;
const PROMPTLY_MS = 150;
const REST_PER_WORK = 10;
const LONGEST_REST_MS = 60_000;

/**
 * Run `refresh` again and again until `signal` aborts, it returns false, or its run is gone. A slow
 * server is asked less often, and a hidden tab asks nothing. If `refresh` itself `waits` for news,
 * it is repeated promptly. Returns a function that refreshes at once.
 */
export function poll(signal, refresh, onError, { waits = false } = {}) {
  let wake = () => {};
  let wanted = false;
  const now = () => {
    wanted = true;
    wake();
  };
  document.addEventListener("visibilitychange", now, { signal });
  (async () => {
    while (!signal.aborted) {
      wanted = false;
      const began = performance.now();
      let rest = EVERY_MS;
      try {
        if (!document.hidden) {
          if ((await refresh()) === false) return;
          const earned = Math.min((performance.now() - began) * REST_PER_WORK, LONGEST_REST_MS);
          rest = waits ? PROMPTLY_MS : Math.max(rest, earned);
        }
      } catch (error) {
        if (signal.aborted) return;
        if (!(error instanceof ApiError)) throw error;
        onError(error);
        if (error.gone) return;
      }
      if (wanted) continue;
      await new Promise((resolve) => {
        wake = resolve;
        setTimeout(resolve, rest);
      });
    }
  })();
  return now;
}

/**
 * Returns `redraw(draw)`, which waits while the reader points at a control in `region` or has
 * selected text there. `redraw(draw, true)` is for changes that the reader asked for.
 */
export function considerate(region, signal) {
  let waiting = null;
  const attempt = (asked) => {
    if (!waiting || (asked !== true && inUse(region))) return;
    const draw = waiting;
    waiting = null;
    keepingPlace(region, draw);
  };
  document.addEventListener("pointerover", attempt, { signal });
  document.addEventListener("selectionchange", attempt, { signal });
  document.documentElement.addEventListener("pointerleave", () => attempt(true), { signal });
  return (draw, asked = false) => {
    waiting = draw;
    attempt(asked);
  };
}

/** A finger does not hover, so on a touch screen there is no telling what is about to be tapped. */
export function byTouch() {
  return matchMedia("(pointer: coarse)").matches;
}

function inUse(region) {
  const selection = getSelection();
  if (!selection.isCollapsed && region.contains(selection.anchorNode)) return true;
  return !byTouch() && region.querySelector(":is(a, button, summary, input):hover") !== null;
}

/** Focus, open sections and scroll positions pass to the elements with the same `data-key`. */
function keepingPlace(region, draw) {
  const keyed = () => [...region.querySelectorAll("[data-key]")];
  const focused = document.activeElement?.closest("[data-key]")?.dataset.key;
  const before = new Map(keyed().map((old) => [old.dataset.key, [old.open, old.scrollLeft]]));
  draw();
  for (const element of keyed()) {
    const [open, scrolled] = before.get(element.dataset.key) ?? [];
    if (open !== undefined) element.open = open;
    if (scrolled) element.scrollLeft = scrolled;
    if (element.dataset.key === focused && document.activeElement === document.body) {
      (element.querySelector(":scope > summary") ?? element).focus({ preventScroll: true });
    }
  }
}
