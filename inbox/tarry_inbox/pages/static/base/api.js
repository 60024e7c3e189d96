// Calls to the operation table, as JSON-RPC. The credential is a token in a header, or else the
// cookie of a company sign-in.

import { OWN_PAGE, renew } from "./company.js";
import { parse, stringify } from "./json.js";

const ENDPOINT = new URL("../../", import.meta.url);
const PATIENCE_SECONDS = 30;
const PASSING = ["unreachable", "unavailable", "overloaded"];
const GONE = ["run_erased", "run_archived"];

/** Fires `reached`, `lost` and `refused`, the last when the token is missing or no good. */
export const connection = new EventTarget();
// Null stands for the company sign-in. A link's page has neither, and leaves it undefined.
let bearer;

export class ApiError extends Error {
  constructor({ message, ...details }) {
    super(message);
    Object.assign(this, details);
  }
  /** Trying again may help, and the call may have taken effect. */
  get passing() {
    return PASSING.includes(this.code);
  }
  /** The run's values have left the store, so no later call will do better. */
  get gone() {
    return GONE.includes(this.code);
  }
}

export function useToken(token) {
  bearer = token;
}

/** A call that is repeated under the same `key` is applied once. */
export async function call(method, params = {}, { signal, key, token = bearer } = {}) {
  let reply = await send(method, params, { signal, key, token });
  // A call that was refused has done nothing, so it can be sent again.
  if (token === null && reply.error?.data?.code === "identity_required") {
    const renewed = await renew().catch(() => null);
    signal?.throwIfAborted();
    if (renewed) reply = await send(method, params, { signal, key, token });
    else if (renewed === null) reply = unreachable("your sign-in cannot be renewed just now");
  }
  const error = reply.error && new ApiError(reply.error.data ?? reply.error);
  connection.dispatchEvent(new Event(error?.passing ? "lost" : "reached"));
  if (!error) return reply.result;
  if (error.code === "identity_required" && token === bearer) {
    connection.dispatchEvent(new CustomEvent("refused", { detail: error }));
  }
  throw error;
}

async function send(method, params, { signal, key, token }) {
  const headers = { "Content-Type": "application/json", ...(token === null && OWN_PAGE) };
  if (token) headers.Authorization = `Bearer ${token}`;
  if (key) headers["Idempotency-Key"] = key;
  const patience = AbortSignal.timeout((PATIENCE_SECONDS + (params.wait ?? 0)) * 1000);
  try {
    const response = await fetch(ENDPOINT, {
      method: "POST",
      headers,
      body: stringify({ jsonrpc: "2.0", id: 1, method, params }),
      signal: signal ? AbortSignal.any([signal, patience]) : patience,
    });
    const reply = parse(await response.text());
    if (!("result" in reply || reply.error.message)) throw new TypeError("not our server's reply");
    return reply;
  } catch {
    signal?.throwIfAborted();
    return unreachable("the server does not answer");
  }
}

function unreachable(message) {
  return { error: { code: "unreachable", message } };
}
