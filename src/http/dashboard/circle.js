// The ring as in figure 2 of the paper: the key, and clockwise from it its owners and its stand-ins.
// The dashboard and the lab both draw it.
//
// With partitions or virtual nodes, a node has no one place on the ring. So the figure is of one key:
// the nodes stand at equal distances, in the order of that key's preference list.

/**
 * @typedef {[number, number]} Point
 *
 * @typedef {object} Member
 * @property {string} id
 * @property {boolean} isOwner
 * @property {boolean} isDown
 * @property {string[]} holds A name for each version of the key that it stores.
 * @property {string[]} owes The nodes for which it has a hint.
 * @property {string} colour
 */

const RADIUS = 82;
const NODE_RADIUS = 17;
const LINE_HEIGHT = 14;

/**
 * The shapes, around the origin. Hints need a marker with the id `arrowhead`.
 * @type {(key: string, list: Member[]) => SVGElement[]}
 */
export function drawCircle(key, list) {
  // The key is at the top, half a step before its first owner.
  const placeOf = (/** @type {Member} */ member) => pointAt((list.indexOf(member) + 0.5) / list.length);
  const ownedTurn = (list.filter((member) => member.isOwner).length - 0.5) / list.length;
  return [
    shape("circle", { class: "track", r: RADIUS }),
    shape("path", { class: "owned", d: `M${pointAt(0)}A${RADIUS} ${RADIUS} 0 ${ownedTurn > 0.5 ? 1 : 0} 1 ${pointAt(ownedTurn)}` }),
    shape("path", { class: "key", d: `M0 ${-RADIUS - 4}l-7 -14h14z` }),
    shape("text", { class: "key", y: -RADIUS - 25 }, `key ${cut(key, 24)}`),
    ...list.flatMap((from) => list.filter((to) => from.owes.includes(to.id)).map((to) => hintArrow(placeOf(from), placeOf(to), from.id, to.id))),
    ...list.map((member) => nodeDisc(member, placeOf(member))),
  ];
}

/** @type {(member: Member, place: Point) => SVGElement} */
function nodeDisc({ id, isOwner, isDown, holds, colour }, [x, y]) {
  const role = isOwner ? "owner" : "stand-in";
  const facts = [role, isDown ? "down" : "", holds.length ? cut(`holds ${holds.join(", ")}`, 13) : ""].filter(Boolean);
  const group = shape(
    "g",
    { class: `member ${role}${isDown ? " down" : ""}`, "data-id": id, transform: `translate(${x} ${y})` },
    shape("title", {}, `node ${id}`),
    shape("circle", { r: NODE_RADIUS }),
    shape("text", { class: id.length > 2 ? "id long" : "id" }, cut(id, 5)),
    ...label(facts, [x, y]),
  );
  group.style.setProperty("--colour", colour);
  return group;
}

/**
 * Goes outside the ring, which leaves the inside to the hints.
 * @type {(facts: string[], node: Point) => SVGElement[]}
 */
function label(facts, [x, y]) {
  const words = facts.map((fact, index) => shape("tspan", { class: index ? "fact" : "role" }, fact));
  if (x === 0) return [shape("text", { y: NODE_RADIUS + LINE_HEIGHT + 2, "text-anchor": "middle" }, ...words.flatMap((word, index) => (index ? [", ", word] : [word])))];
  // Near the top and the bottom, the ring would run through a label that is level with its node.
  const shift = (Math.sign(y) * Math.max(0, Math.abs(y) - RADIUS / 2)) / 3;
  const top = shift + 5 - (LINE_HEIGHT * (facts.length - 1)) / 2;
  const side = { x: Math.sign(x) * (NODE_RADIUS + 6), "text-anchor": x < 0 ? "end" : "start" };
  return words.map((word, line) => shape("text", { ...side, y: top + LINE_HEIGHT * line }, word));
}

/**
 * Bends towards the centre, so that it is seen also between neighbours.
 * @type {(start: Point, end: Point, from: string, to: string) => SVGElement}
 */
function hintArrow(start, end, from, to) {
  const inward = (/** @type {Point} */ point) => point.map((part) => part * (1 - (NODE_RADIUS + 5) / RADIUS));
  const [[x0, y0], [x1, y1]] = [inward(start), inward(end)];
  return shape(
    "g",
    { class: "hint", "data-from": from, "data-to": to },
    shape("path", { d: `M${x0} ${y0}Q0 0 ${x1} ${y1}`, "marker-end": "url(#arrowhead)" }),
    shape("text", { x: (x0 + x1) / 4, y: (y0 + y1) / 4 + 4 }, "hint"),
  );
}

/**
 * @param {number} turn Clockwise from the top, from 0 to 1.
 * @returns {Point}
 */
const pointAt = (turn) => [Math.round(RADIUS * Math.sin(2 * Math.PI * turn)), Math.round(-RADIUS * Math.cos(2 * Math.PI * turn))];

/** @type {(text: string, most: number) => string} */
const cut = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: (string | Node)[]) => SVGElement} */
export function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}
