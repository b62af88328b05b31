// Short names for versions and for a ring's writers. While the page is open, a name keeps its meaning.

import { letterOf } from "./version.js";

/** @typedef {import("./state.js").State} State */

/** For each key, the letter of every version seen so far. @type {Map<string, Map<string, string>>} */
const letters = new Map();
/** By the actor's full name. @type {Map<string, { short: string, node: string }>} */
const writers = new Map();

/**
 * Letters are given in the order of first sight, and outlive their versions.
 * @param {State} state
 * @param {number} index Into `state.versions`.
 */
export function versionLetter(state, index) {
  const given = letters.get(state.key) ?? new Map();
  letters.set(state.key, given);
  for (const { id } of state.versions) {
    if (!given.has(id)) given.set(id, letterOf(given.size));
  }
  return given.get(state.versions[index].id);
}

/**
 * An actor is a node's id, a number for this key and this start, and perhaps that of a sibling:
 * `4.4cd293ff4ad4c~1`. Node 4's actors are called 4a, 4b and so on.
 * @param {string} actor
 */
function writerOf(actor) {
  const node = /^(.+)\.[0-9a-f]{8,13}(~\d+)?$/.exec(actor)?.[1];
  if (node !== undefined && !writers.has(actor)) {
    const earlier = [...writers.values()].filter((writer) => writer.node === node).length;
    writers.set(actor, { node, short: `${node}${/\d$/.test(node) ? "" : "."}${letterOf(earlier).toLowerCase()}` });
  }
  return writers.get(actor);
}

/** The actors of a clock: all that precedes a counter. */
const ACTOR = /[^,]+(?=:\d+(?:,|$))/g;

/** An entry that remembers a write's id. A clock can have a thousand, and they say nothing of order. */
const MARK = /^(id|try)=[0-9a-f]{16}:\d+$/;

/** @param {string} clock A clock, a context or a dot. */
export function shortClock(clock) {
  const entries = clock.split(",").filter((entry) => !MARK.test(entry));
  return entries.join(",").replace(ACTOR, (actor) => writerOf(actor)?.short ?? actor);
}

/**
 * The short names in the key's clocks, with what each stands for.
 * @param {State} state
 */
export function legendOf(state) {
  const actors = new Set(state.versions.flatMap((version) => version.context.match(ACTOR) ?? []));
  return [...actors].sort().flatMap((actor) => {
    const writer = writerOf(actor);
    return writer ? [{ ...writer, actor }] : [];
  });
}
