// The metadata filter's text: `customer=42, region=eu`, or a JSON object.

import { h } from "../base/dom.js";
import { parse, stringify } from "../base/json.js";
import { empty } from "../base/parts.js";

export const METADATA_LABEL = "Metadata: key=value";
export const NO_ROWS = { items: [], page: 1, page_count: 0, total_rows: 0 };

/** What the API takes: undefined for no filter, and null for one that cannot be read. */
export function metadataOf(text) {
  if (!text) return undefined;
  if (text.startsWith("{")) {
    try {
      return parse(text);
    } catch {
      return null;
    }
  }
  const wanted = new Map();
  for (const pair of text.split(/,(?=[^,=]+=)/)) {
    const [, key, value] = pair.match(/^([^=]+)=(.*)$/s)?.map((part) => part.trim()) ?? [];
    if (!key) return null;
    wanted.set(key, [...(wanted.get(key) ?? []), value]);
  }
  return Object.fromEntries(wanted);
}

/** The filter's text for one member: the short form, unless that would split or trim the value. */
export function metadataFilter(key, value) {
  return /,|^\s|\s$/.test(value) ? stringify({ [key]: value }) : `${key}=${value}`;
}

export function metadataAdvice() {
  const example = h("code", "customer=42, region=eu");
  return empty("inbox", "Write metadata as key=value", "For example, ", example, ".");
}
