// The steps that each click adds to the script.

/** @import { Snapshot } from "./types.js" */

/**
 * In quotes, no text can be taken for a step's own words.
 * @param {string} text
 */
const quote = (text) => `"${text.replace(/["\\]/g, "\\$&")}"`;

/**
 * A call that may send messages cannot be waited for while they are held.
 * @param {string} text
 * @param {Snapshot} now
 */
const call = (text, now) => [now.isHolding ? `${text} &` : text];

/** @type {(key: string, value: string, node: number, isBlind: boolean, now: Snapshot) => string[]} */
export const put = (key, value, node, isBlind, now) =>
  call(`put ${quote(key)} ${quote(value)} at ${node}${isBlind ? " blind" : ""}`, now);

/** @type {(key: string, node: number, now: Snapshot) => string[]} */
export const get = (key, node, now) => call(`get ${quote(key)} at ${node}`, now);

/** @type {(node: number, now: Snapshot) => string[]} */
export const gossip = (node, now) => call(`gossip ${node}`, now);

/** @type {(node: number, now: Snapshot) => string[]} */
export const crashOrRecover = (node, now) => [`${now.crashed.includes(node) ? "recover" : "crash"} ${node}`];

/** @param {Snapshot} now */
export function holdOrRelease(now) {
  if (!now.isHolding) return ["hold"];
  return now.open.length > 0 ? ["release", "wait"] : ["release"];
}

/**
 * Each is the oldest of its way when its turn comes, and so needs no number.
 * @param {Snapshot} now
 */
export const deliverAll = (now) => now.held.map((held) => held.deliver.replace(/ number \d+$/, ""));

/**
 * Cuts the link between two nodes both ways, or heals it if either way is cut.
 * @param {number} a
 * @param {number} b
 * @param {number} nodes How many the cluster has.
 * @param {Snapshot} now
 */
export function cutOrHeal(a, b, nodes, now) {
  const others = now.cuts.filter((ends) => !(ends.includes(a) && ends.includes(b)));
  if (others.length === now.cuts.length) return [`cut ${a} to ${b}`, `cut ${b} to ${a}`];
  // No step heals one link, so all are healed and the others are cut again.
  const cuts = others.map(([from, to]) => `cut ${from} to ${to}`);
  // `heal` would deliver what waits. A partition with everyone on one side only ends the cuts.
  if (now.held.length > 0) return [`partition ${[...Array(nodes).keys()].join(" ")}`, ...cuts];
  return ["heal", ...cuts, ...(now.isHolding ? ["hold"] : [])];
}
