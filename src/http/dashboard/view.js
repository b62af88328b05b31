// What the page's parts draw with, and the list of versions. Users' text only ever goes into the page
// as text nodes.

import { legendOf, shortClock, versionLetter } from "./names.js";
import { bytesOf, drawVersion, element } from "./version.js";

/** @typedef {import("./state.js").State} State */

/** @type {(id: string) => any} */
export const byId = (id) => document.getElementById(id);

/** @type {(text: string, label: string | null, onclick: () => unknown) => HTMLElement} */
export function button(text, label, onclick) {
  return Object.assign(element("button", "", text), { type: "button", ariaLabel: label, onclick });
}

/** @param {number} number */
export const count = (number) => Math.round(number).toLocaleString("en");

/** @type {(number: number, noun: string) => string} */
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Dark enough for white text, and none is the red of a crash. */
const NODE_COLOURS = ["#0369a1", "#b45309", "#4d7c0f", "#7e22ce", "#0f766e", "#be185d", "#a16207", "#4338ca", "#15803d", "#57534e"];

/** @type {(state: State, id: string) => string} */
export const colourOf = (state, id) => NODE_COLOURS[state.nodes.findIndex((node) => node.id === id) % NODE_COLOURS.length] ?? "#57534e";

/**
 * A node's id is always in a disc of its colour, so that nobody takes it for a count.
 * @type {(state: State, id: string) => HTMLElement}
 */
export function chip(state, id) {
  const made = Object.assign(element("span", "chip", id), { title: `node ${id}` });
  made.style.setProperty("--colour", colourOf(state, id));
  return made;
}

/**
 * Replaces the children only if they differ, so that a selection or a screen reader is not disturbed.
 * @type {(parent: Element, ...children: (string | Node)[]) => void}
 */
export function fill(parent, ...children) {
  const next = element("div", "", ...children);
  if (next.innerHTML !== parent.innerHTML) parent.replaceChildren(...next.childNodes);
}

/** @type {(state: State, index: number, remark: string | Node) => HTMLElement} */
export function versionRow(state, index, remark) {
  const { start_base64: start, size, dot, clock, replaced_by: replacedBy } = state.versions[index];
  return drawVersion({
    value: start === null ? null : bytesOf(start),
    size,
    dot: dot && shortClock(dot),
    clock: shortClock(clock),
    letter: versionLetter(state, index),
    isReplaced: replacedBy.length > 0,
    remark,
  });
}

/** @param {State} state */
export function drawVersions(state) {
  const current = state.versions.flatMap((version, index) => (version.replaced_by.length ? [] : [index]));
  const rows = state.versions.map((version, index) => {
    const siblings = current.includes(index) ? current.filter((other) => other !== index) : [];
    const relations = Object.entries({ "descends from": version.descends_from, "replaced by": version.replaced_by, "concurrent with": siblings });
    const words = relations.filter(([, others]) => others.length).map(([relation, others]) => `${relation} ${others.map((other) => versionLetter(state, other)).join(", ")}`);
    return versionRow(state, index, words.join("; ") || "the only version");
  });
  fill(byId("versions"), ...(rows.length ? rows : [element("p", "soft", state.isLost ? "Not known." : "No node holds this key yet.")]));
  fill(byId("legend"), ...legend(state));
}

/** @param {State} state */
function legend(state) {
  if (state.versions.length === 0) return [];
  const code = (/** @type {string} */ text) => element("code", "", text);
  const dot = state.versions.findLast((version) => version.dot)?.dot;
  if (!dot) return [element("p", "", "A clock is a list of ", code("node:counter"), "."), element("p", "", "A pending list names the nodes that have not acknowledged a copy.")];
  return [
    element("p", "", code(`@${shortClock(dot)}`), " is a write's own name, its dot. ", code("{…}"), " is what its writer had seen."),
    ...legendOf(state).map(({ short, node, actor }) => element("p", "", code(short), " is node ", chip(state, node), ` writing as ${actor}`)),
  ];
}
