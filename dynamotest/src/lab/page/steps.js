// What each click does to the steps.

import { positionOf } from "./session.js";

/** @import { Change } from "./session.js" */
/** @import { Held, Snapshot } from "./types.js" */

/**
 * Adds steps after those that have been played. The later ones stay.
 * @type {(stepsOf: (now: Snapshot, nodes: number) => string[]) => Change}
 */
const adding = (stepsOf) => ({ script, played, snapshot }) => {
  const more = snapshot ? stepsOf(snapshot, script.nodes) : [];
  if (more.length === 0) return null;
  // An `expect` stays with its call.
  while (script.steps[played]?.startsWith("expect ")) played++;
  return { cluster: script.cluster, steps: script.steps.toSpliced(played, 0, ...more), played: played + more.length };
};

/**
 * In quotes, no text can be taken for a step's own words.
 * @param {string} text
 */
const quote = (text) => `"${text.replace(/["\\]/g, "\\$&")}"`;

/**
 * A call that may send messages cannot be waited for while they are held.
 * @param {string} text
 */
const call = (text) => adding((now) => [now.isHolding ? `${text} &` : text]);

/** @type {(key: string, value: string, node: number, isBlind: boolean) => Change} */
export const put = (key, value, node, isBlind) => call(`put ${quote(key)} ${quote(value)} at ${node}${isBlind ? " blind" : ""}`);

/** @type {(key: string, node: number) => Change} */
export const get = (key, node) => call(`get ${quote(key)} at ${node}`);

/** @param {number} node */
export const gossip = (node) => call(`gossip ${node}`);

/** @type {(node: number, isCrashed: boolean) => Change} */
export const setCrashed = (node, isCrashed) =>
  adding((now) => (now.crashed.includes(node) === isCrashed ? [] : [`${isCrashed ? "crash" : "recover"} ${node}`]));

/** @param {boolean} isHolding */
export const setHolding = (isHolding) => adding((now) => {
  if (now.isHolding === isHolding) return [];
  return isHolding ? ["hold"] : ["release", ...(now.open.length > 0 ? ["wait"] : [])];
});

/**
 * An earlier click may have decided about the message, or changed its number.
 * @type {(clicked: Held, fate: "deliver" | "drop") => Change}
 */
export const decide = (clicked, fate) => adding((now) => {
  const held = now.held.find((other) => ["from", "to", "step", "label"].every((field) => Reflect.get(other, field) === Reflect.get(clicked, field)));
  return held ? [held[fate]] : [];
});

/** Each is the oldest of its way when its turn comes, and so needs no number. */
export const deliverAll = adding((now) => now.held.map((held) => held.deliver.replace(/ number \d+$/, "")));

/**
 * `heal` would deliver what waits. A partition with everyone on one side only ends the cuts.
 * @param {number} nodes
 */
const healingLinks = (nodes) => `partition ${[...Array(nodes).keys()].join(" ")}`;

/**
 * Cuts the link between two nodes both ways, or heals it if either way is cut.
 * @type {(a: number, b: number) => Change}
 */
export const cutOrHeal = (a, b) => adding((now, nodes) => {
  const others = now.cuts.filter((ends) => !(ends.includes(a) && ends.includes(b)));
  if (others.length === now.cuts.length) return [`cut ${a} to ${b}`, `cut ${b} to ${a}`];
  // No step heals one link, so all are healed and the others are cut again.
  const cuts = others.map(([from, to]) => `cut ${from} to ${to}`);
  if (now.held.length > 0) return [healingLinks(nodes), ...cuts];
  return ["heal", ...cuts, ...(now.isHolding ? ["hold"] : [])];
});

/**
 * The same steps on another cluster. N, R and W shrink with it.
 * @type {(setting: { nodes?: number, n?: number, r?: number, w?: number }) => Change}
 */
export const resize = (setting) => ({ script, played }) => {
  const { nodes, n, r, w } = { ...script, ...setting };
  const copies = Math.min(n || nodes, nodes);
  const sizes = `nodes=${nodes} r=${Math.min(r, copies)} w=${Math.min(w, copies)}${n ? ` mode=ring n=${copies}` : ""}`;
  const cluster = script.cluster.replace(/ (mode|n_value)=\w+/g, "").replace(/nodes=\d+ r=\d+ w=\d+/, sizes);
  return { cluster, steps: script.steps.map((step) => (step === healingLinks(script.nodes) ? healingLinks(nodes) : step)), played };
};

/** @type {(played: number) => Change} */
export const goTo = (played) => (now) => (played >= 0 && played <= now.script.steps.length ? { ...positionOf(now), played } : null);

/** @type {(count: number) => Change} */
export const goOn = (count) => (now) => goTo(now.played + count)(now);

/** @type {Change} */
export const startOver = ({ script }) => ({ cluster: script.cluster, steps: ["hold"], played: 1 });

/** @type {Change} */
export const dropLater = (now) => (now.played === 0 ? startOver(now) : { ...positionOf(now), steps: now.script.steps.slice(0, now.played) });
