// Draws the waiting messages, the nodes, the ring, the steps, the output and the diagram.
// Text only goes in as text nodes.

import { drawCircle, shape } from "./circle.js";
import { kindOf } from "./network.js";
import { decide, goTo, gossip, setCrashed } from "./steps.js";
import { bytesOf, drawVersion, element, textOf } from "./version.js";

/** @import { Answer, Get, Snapshot } from "./types.js" */
/** @typedef {(change: import("./session.js").Change) => void} Act */

const COLOURS = ["#1d4ed8", "#c2410c", "#15803d", "#a21caf", "#0e7490", "#a16207"];
/** Of the strip at the top of a diagram that names its lanes. */
const HEADS_HEIGHT = 30;

/**
 * @param {Snapshot} now
 * @param {Act} act
 */
export function drawHeld(now, act) {
  if (now.held.length === 0) {
    const hint = now.isHolding
      ? "None. A gossip sends some, and so does a put or a get when W or R is above 1."
      : "Messages flow freely. Tick “Hold messages” to decide about each one.";
    return [element("li", "soft", hint)];
  }
  return now.held.map((held, index) =>
    element("li", `message ${kindOf(held)}`,
      element("span", "number", String(index + 1)),
      element("b", "", `${held.from} → ${held.to}`),
      button(`deliver-${index + 1}`, "primary", () => act(decide(held, "deliver")), "Deliver"),
      button(`drop-${index + 1}`, "drop", () => act(decide(held, "drop")), "Drop"),
      element("code", "", held.label)));
}

/**
 * @param {number} nodes
 * @param {Snapshot} now
 * @param {Act} act
 */
export function drawNodes(nodes, now, act) {
  return Array.from({ length: nodes }, (_, node) => {
    const isDown = now.crashed.includes(node);
    const dead = now.dead[node]?.length ? [element("div", "remark-of-get", `takes for dead: ${now.dead[node].join(", ")}`)] : [];
    const row = element("div", isDown ? "node down" : "node",
      element("b", "", `Node ${node}`),
      element("div", "returns", ...now.gets.filter((get) => get.node === node).map(drawGet), ...dead),
      button(`gossip-${node}`, "", () => act(gossip(node)), "Gossip"),
      button(`crash-${node}`, "", () => act(setCrashed(node, !isDown)), isDown ? "Recover" : "Crash"));
    row.id = `node-${node}`;
    return row;
  });
}

/**
 * @param {number} n
 * @param {Snapshot} now
 */
export function drawRing(n, { list, gets, crashed }) {
  if (!list) return [];
  const [key, nodes] = list;
  return drawCircle(key, nodes.map((node, place) => {
    const versions = gets.find((get) => get.node === node && get.key === key)?.versions ?? [];
    const holds = versions.map(({ start }) => textOf(bytesOf(start), true) ?? "bytes");
    // No call shows a student's hints.
    return { id: String(node), isOwner: place < n, isDown: crashed.includes(node), holds, owes: [], colour: "var(--ink)" };
  }));
}

/** @param {Get} get */
function drawGet({ key, versions, remark }) {
  const drawn = versions.map(({ start, size, clock }) => drawVersion({ value: bytesOf(start), size, clock, colour: colourOf(start) }));
  if (remark) drawn.push(element("span", "remark-of-get", remark));
  if (drawn.length === 0) drawn.push(element("i", "soft", "nothing"));
  return element("div", "", element("code", "soft", `${key}:`), ...drawn);
}

/** @type {Map<string, string>} */
const colours = new Map();

/**
 * A value keeps its colour at every node and at every step.
 * @param {string} value
 */
function colourOf(value) {
  if (!colours.has(value)) colours.set(value, COLOURS[colours.size % COLOURS.length]);
  return colours.get(value);
}

/**
 * @param {Answer} answer
 * @param {Act} act
 */
export function drawSteps({ script, played, snapshot }, act) {
  const start = button("step-0", "", () => act(goTo(0)), element("code", "", script.cluster));
  const steps = script.steps.map((step, index) => {
    const isOpen = snapshot?.open.includes(index) ?? false;
    const reply = isOpen ? "no reply yet" : (snapshot?.replies[index] ?? "");
    const made = button(`step-${index + 1}`, "", () => act(goTo(index + 1)),
      element("span", "", element("b", "", `${index + 1} `), element("code", "", step)), element("code", "soft", reply));
    const printed = index < played ? (snapshot?.printed[index + 1] ?? "") : "";
    made.title = `${step}\n${reply}\n${printed}`.trim();
    made.classList.toggle("printed", printed !== "");
    made.classList.toggle("ahead", index >= played);
    made.classList.toggle("open", isOpen);
    made.classList.toggle("wrong", index === snapshot?.wrongStep);
    return made;
  });
  const all = [start, ...steps];
  all[played].setAttribute("aria-current", "step");
  return all.map((step) => element("li", "", step));
}

/**
 * What the program printed, under the step during which it did. What it prints at its start is shown
 * only along with more.
 * @param {Answer} answer
 */
export function drawOutput({ script, played, snapshot }) {
  const printed = snapshot?.printed ?? [];
  if (!printed.slice(1).some(Boolean)) return [];
  const causes = ["at the start", ...script.steps.slice(0, played).map((step, index) => `${index + 1} ${step}`), "the lab's own gets"];
  return printed.flatMap((text, index) => (text ? [element("li", "", element("b", "", causes[index]), element("pre", "", text))] : []));
}

/**
 * The lanes' names become a picture of their own, which stays in sight while the rest scrolls.
 * @param {string} markup From the server, which has escaped all text in it.
 */
export function drawDiagram(markup) {
  const body = /** @type {SVGSVGElement} */ (new DOMParser().parseFromString(markup, "text/html").querySelector("svg"));
  const { width, height } = body.viewBox.baseVal;
  const heads = shape("svg", { class: "heads", viewBox: `0 0 ${width} ${HEADS_HEIGHT}` }, ...body.querySelectorAll(".head"));
  body.setAttribute("viewBox", `0 ${HEADS_HEIGHT} ${width} ${height - HEADS_HEIGHT}`);
  return [heads, body];
}

/**
 * @param {string} id By which it keeps the focus when it is drawn anew.
 * @param {string} className
 * @param {() => void} onclick
 * @param {...(string | Node)} children
 */
function button(id, className, onclick, ...children) {
  return Object.assign(element("button", className, ...children), { id, onclick });
}
