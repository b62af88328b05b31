// Draws the nodes in a circle, with their links and the messages that wait on them.

import { shape } from "./circle.js";
import { cutOrHeal, decide } from "./steps.js";

/** @import { Change } from "./session.js" */
/** @import { Snapshot } from "./types.js" */
/** @typedef {{x: number, y: number}} Point */

const [WIDTH, HEIGHT, NODE_RADIUS, ENVELOPE_LENGTH] = [260, 220, 17, 24];

/**
 * @param {number} nodes
 * @param {Snapshot} now
 * @param {(change: Change) => void} act
 * @returns {SVGElement[]}
 */
export function drawNetwork(nodes, now, act) {
  const places = placeNodes(nodes);
  const links = places.flatMap((_, a) => places.slice(a + 1).map((_, offset) => [a, a + 1 + offset]));
  return [
    ...links.map(([a, b]) => drawLink(a, b, places, now, () => act(cutOrHeal(a, b)))),
    ...places.map(({ x, y }, node) =>
      shape("g", { class: now.crashed.includes(node) ? "machine down" : "machine", transform: `translate(${x} ${y})` },
        shape("circle", { r: NODE_RADIUS }), shape("text", {}, String(node)))),
    ...now.held.map((_, index) => drawEnvelope(index, places, now, act)),
  ];
}

/**
 * Node 0 is at the top, or with two nodes on the left.
 * @param {number} nodes
 * @returns {Point[]}
 */
function placeNodes(nodes) {
  const angles = Array.from({ length: nodes }, (_, node) => (2 * Math.PI * node) / nodes - (nodes === 2 ? Math.PI / 2 : 0));
  // With an odd number no node is at the bottom, so the others can move down.
  const depth = nodes < 3 ? 1 : Math.max(...angles.map((angle) => -Math.cos(angle)));
  const margin = NODE_RADIUS + 3;
  return angles.map((angle) => ({
    x: WIDTH / 2 + (WIDTH / 2 - margin) * Math.sin(angle),
    y: margin + ((HEIGHT - 2 * margin) * (1 - Math.cos(angle))) / (1 + depth),
  }));
}

/**
 * @param {number} a
 * @param {number} b
 * @param {Point[]} places
 * @param {Snapshot} now
 * @param {() => void} toggle
 */
function drawLink(a, b, places, now, toggle) {
  const cuts = now.cuts.filter((ends) => ends.includes(a) && ends.includes(b));
  const { length, degrees } = between(places[a], places[b]);
  const name = `${cuts.length > 0 ? "Heal" : "Cut"} the link between ${a} and ${b}`;
  const link = shape("g", { id: `link-${a}-${b}`, class: cuts.length > 0 ? "link cut" : "link", role: "button", tabindex: 0 },
    shape("title", {}, name),
    shape("g", { transform: `translate(${places[a].x} ${places[a].y}) rotate(${degrees})` },
      shape("line", { class: "wire", x2: length }), shape("rect", { class: "grip", y: -7, width: length, height: 14 })));
  if (cuts.length > 0) {
    const middle = { x: (places[a].x + places[b].x) / 2, y: (places[a].y + places[b].y) / 2 };
    link.append(shape("text", middle, cuts.length === 1 ? `✕ ${cuts[0].join("→")}` : "✕"));
  }
  link.addEventListener("click", toggle);
  link.addEventListener("keydown", (event) => ["Enter", " "].includes(event.key) && toggle());
  return link;
}

/**
 * A message points at its receiver. Those of one direction queue up, the oldest in front.
 * @param {number} index
 * @param {Point[]} places
 * @param {Snapshot} now
 * @param {(change: Change) => void} act
 */
function drawEnvelope(index, places, now, act) {
  const held = now.held[index];
  const queue = now.held.filter((other) => other.from === held.from && other.to === held.to);
  const { length, degrees } = between(places[held.from], places[held.to]);
  const rear = NODE_RADIUS + ENVELOPE_LENGTH;
  const gap = Math.min(ENVELOPE_LENGTH, Math.max(0, length - 2 * rear) / Math.max(1, queue.length - 1));
  const distance = rear + gap * (queue.length - 1 - queue.indexOf(held));
  const { x, y } = places[held.from];
  const envelope = shape("g", { class: `envelope ${kindOf(held)}`, transform: `translate(${x} ${y}) rotate(${degrees}) translate(${distance} 0)` },
    shape("title", {}, `Deliver ${held.label}`),
    shape("path", { d: "M-9 -9H7L15 0L7 9H-9z" }),
    shape("text", { transform: `rotate(${-degrees})` }, String(index + 1)));
  envelope.addEventListener("click", () => act(decide(held, "deliver")));
  return envelope;
}

/**
 * A message's class in the style sheet.
 * @param {import("./types.js").Held} held
 */
export const kindOf = (held) => (held.isError ? "refusal" : held.isReply ? "answer" : "request");

/**
 * @param {Point} from
 * @param {Point} to
 */
function between(from, to) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  return { length: Math.hypot(dx, dy), degrees: (Math.atan2(dy, dx) * 180) / Math.PI };
}
