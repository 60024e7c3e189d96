// Where the reader is, kept after the `#` so that every view can be bookmarked and shared.

/** `#/runs?id=7` is `{view: "runs", id: "7"}`. */
export function here() {
  const [, view, query] = location.hash.match(/^(?:#\/?)?([^?]*)\??(.*)$/s);
  return { ...Object.fromEntries(new URLSearchParams(query)), view: view || "inbox" };
}

export function addressOf({ view, ...rest }) {
  const query = String(new URLSearchParams(Object.entries(rest).filter(([, value]) => value)));
  return `#/${view}${query && `?${query}`}`;
}

export function runAddress(id, tenant) {
  return addressOf({ view: "run", id, tenant });
}

export function scheduleAddress(name) {
  return addressOf({ view: "schedules", name });
}

/** Change part of the address. With `replace`, going back skips the change. */
export function go(changes, { replace = false } = {}) {
  location[replace ? "replace" : "assign"](addressOf({ ...here(), ...changes }));
}
