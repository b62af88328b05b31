// What the steps of both tours are made of.

import { base64Of } from "./actions.js";
import { allIds, isCrashed, isUp, upIds, versionOf } from "./state.js";
import { bytesOf, textOf } from "./version.js";

/** @typedef {import("./state.js").State} State */

/**
 * The nodes to bring back so that `wanted` of `among` are up. Crashed ones come first, since a click
 * recovers those.
 * @type {(state: State, wanted: number, among?: string[]) => string[]}
 */
export function shortOf(state, wanted, among = allIds(state)) {
  const down = among.filter((id) => !isUp(state, id));
  down.sort((a, b) => Number(isCrashed(state, b)) - Number(isCrashed(state, a)));
  return down.slice(0, Math.max(0, wanted - upIds(state, among).length));
}

/**
 * The first node that is up, of `preferred` or else of all.
 * @type {(state: State, preferred?: string[]) => string}
 */
export function anUpNode(state, preferred = []) {
  const [id] = upIds(state, [...preferred, ...allIds(state)]);
  if (id === undefined) throw new Error("no node is up");
  return id;
}

/**
 * Puts `value`, unless an earlier try has. Returns the context that replaces it. If the user has
 * written the key meanwhile, the put is stale, and so reads and tries again as any client would.
 * @param {import("./tour.js").Page} page
 * @param {State} state
 * @param {{ node: string, value: string, context: string, w?: number }} write
 * @returns {Promise<string>}
 */
export async function putOnce(page, state, { node, value, context, w }) {
  /** @param {string} context */
  const put = async (context) => (await page.call(node, { action: "put", key: state.key, value_base64: base64Of(value), context, w })).context;
  return versionOf(state, value)?.context ?? put(context).catch(async (error) => {
    if (error.cause !== "stale") throw error;
    return put((await page.get(node, state.key)).context);
  });
}

/**
 * The values that a get returned, as in "v3 v4".
 * @param {import("./actions.js").Read} read
 */
export const valuesOf = (read) => [...new Set(read.entries.map((entry) => textOf(bytesOf(entry.value_base64))))].sort().join(" ");
