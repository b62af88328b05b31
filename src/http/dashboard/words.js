// Sentences that both tours make from the cluster's state.

import { shortClock } from "./names.js";
import { holdersOf, isUp, versionOf } from "./state.js";

/** @typedef {import("./state.js").State} State */

const AND = new Intl.ListFormat("en-GB");

/**
 * Such as "node 1", or "nodes 1, 2 and 4".
 * @param {string[]} ids
 */
export function nodes(ids) {
  const sorted = ids.toSorted((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const named = ids.length > 6 ? [...sorted.slice(0, 4), `${ids.length - 4} more`] : sorted;
  return `node${ids.length === 1 ? "" : "s"} ${AND.format(named)}`;
}

/**
 * A sentence about some nodes, or nothing if there are none.
 * @type {(ids: string[], ofOne: string, ofMany: string) => string}
 */
export const about = (ids, ofOne, ofMany) => (ids.length ? `N${nodes(ids).slice(1)} ${ids.length === 1 ? ofOne : ofMany}.` : "");

/** @param {...string} sentences */
export const paragraph = (...sentences) => sentences.filter(Boolean).join(" ");

/**
 * A value with its dot, or without one its clock.
 * @type {(state: State, value: string) => string}
 */
export function stamped(state, value) {
  const version = versionOf(state, value);
  return version?.dot ? `${value} @${shortClock(version.dot)}` : `${value} {${version?.clock}}`;
}

/**
 * Names those of `ids` that are down, and are not known to hold `value`.
 * @type {(state: State, ids: string[], value: string) => string}
 */
export function missedBy(state, ids, value) {
  const down = ids.filter((id) => !isUp(state, id) && !holdersOf(state, value).includes(id));
  return about(down, "is down", "are down");
}
