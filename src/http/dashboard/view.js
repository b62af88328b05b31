// Drawing. Users' text only ever goes into the page as text nodes.

import { bytesOf, drawVersion, element, letterOf } from "./version.js";

export const byId = (id) => document.getElementById(id);

export function button(text, label, onclick) {
  return Object.assign(element("button", "", text), { type: "button", ariaLabel: label, onclick });
}

const count = (number) => Math.round(number).toLocaleString("en");
const colour = (state, id) => `hsl(${(state.nodes.findIndex((node) => node.id === id) * 137.5 + 215) % 360} 62% 52%)`;

/** Replaces the children only if they differ, so that a selection or a screen reader is not disturbed. */
function fill(parent, ...children) {
  const next = element("div", "", ...children);
  if (next.innerHTML !== parent.innerHTML) parent.replaceChildren(...next.childNodes);
}

function versionRow(state, index, remark) {
  const { start_base64: start, size, dot, clock, replaced_by: replacedBy } = state.versions[index];
  const value = start === null ? null : bytesOf(start);
  return drawVersion({ value, size, dot, clock, remark, letter: letterOf(index), isReplaced: replacedBy.length > 0 });
}

function stateOf(state, { id, status }) {
  const health = state.own.ring?.members.find((member) => member.id === id)?.health ?? "alive";
  if (status?.crashed) return `crashed ${Math.ceil(status.crash_seconds_left)} s`;
  if (health !== "alive") return health;
  if (!status) return "unreachable";
  if (status.disk_failure) return "failed disk";
  return status.ring?.partitions_to_fill ? `filling ${status.ring.partitions_to_fill}` : (status.ring?.state ?? "up");
}

const cards = new Map();

function newCard({ id, address }, act) {
  const parts = { badge: element("span", ""), data: element("p", ""), load: element("p", "soft"), holds: element("div", "holds"), samples: [] };
  const action = (text, request) => button(text, `${text} node ${id}`, () => act(id, request));
  const buttons = [action("Gossip", { action: "gossip" }), action("Crash", { action: "crash", seconds: 20 }), action("Recover", { action: "recover" })];
  const title = element("h3", "", `Node ${id}`, parts.badge);
  return { ...parts, root: element("article", "node", title, element("p", "soft", address), parts.data, parts.load, parts.holds, element("div", "buttons", ...buttons)) };
}

/** The rate and the mean latency over the last few readings. */
function loadOf(card, { puts, gets, deletes, seconds }) {
  const now = { time: performance.now() / 1000, requests: puts + gets + deletes, seconds };
  card.samples = [...card.samples.filter((sample) => sample.requests <= now.requests).slice(-5), now];
  const [first] = card.samples;
  const requests = now.requests - first.requests;
  if (requests === 0) return "no requests";
  const rate = requests / (now.time - first.time);
  return `${rate < 10 ? rate.toFixed(1) : count(rate)} req/s, mean ${((1000 * (seconds - first.seconds)) / requests).toFixed(2)} ms`;
}

/** Cards are kept and updated, so that the keyboard's focus stays where it is. */
export function drawNodes(state, act) {
  const ids = state.nodes.map((node) => node.id);
  if (ids.join() !== [...cards.keys()].join()) {
    cards.clear();
    state.nodes.forEach((node) => cards.set(node.id, newCard(node, act)));
    byId("nodes").replaceChildren(...[...cards.values()].map((card) => card.root));
    const chosen = byId("node").value;
    byId("node").replaceChildren(...ids.map((id) => new Option(id, id, false, id === chosen)));
  }
  for (const node of state.nodes) {
    const [card, status, words] = [cards.get(node.id), node.status, stateOf(state, node)];
    card.root.style.setProperty("--colour", colour(state, node.id));
    Object.assign(card.badge, { textContent: words, className: `state ${words.split(" ")[0]}` });
    fill(card.data, status ? `keys ${count(status.keys)} · ${status.ring ? "hints" : "pending"} ${count(status.pending)}` : "no answer");
    fill(card.load, status ? loadOf(card, status.traffic) : "");
    const rows = node.holds.map(({ version, pending }) => versionRow(state, version, pending.length ? `pending: ${pending.join(", ")}` : ""));
    fill(card.holds, ...(rows.length || !status ? rows : [element("p", "soft", node.trouble ?? "holds nothing")]));
  }
}

export function drawVersions(state) {
  const current = state.versions.flatMap((version, index) => (version.replaced_by.length ? [] : [index]));
  const rows = state.versions.map((version, index) => {
    const siblings = current.includes(index) ? current.filter((other) => other !== index) : [];
    const relations = [["descends from", version.descends_from], ["replaced by", version.replaced_by], ["concurrent with", siblings]];
    const words = relations.filter(([, others]) => others.length).map(([relation, others]) => `${relation} ${others.map(letterOf).join(", ")}`);
    return versionRow(state, index, words.join("; ") || "the only version");
  });
  fill(byId("versions"), ...(rows.length ? rows : [element("p", "soft", "No node holds this key yet.")]));
}

export function drawPlace(state, key) {
  const chips = (ids) => ids.map((id) => {
    const chip = element("span", "chip", `node ${id}`);
    chip.style.setProperty("--colour", colour(state, id));
    return chip;
  });
  const { owners, stand_ins: standIns, turn } = state.place;
  byId("pointer").setAttribute("transform", `rotate(${360 * turn})`);
  byId("centre").textContent = key.length > 12 ? `${key.slice(0, 11)}…` : key;
  const partition = `Partition ${Math.floor(turn * state.own.ring.partitions)} of ${count(state.own.ring.partitions)}. Each track is one copy.`;
  fill(byId("place"), element("p", "soft", partition), element("p", "", "Owners: ", ...chips(owners)), element("p", "", "Stand-ins: ", ...(standIns.length ? chips(standIns) : ["none"])));
}

/** One path for each node, with an arc for each partition that it owns. */
export function drawPartitions(state, { nodes, owners }) {
  const outlines = nodes.map(() => "");
  const step = Math.min(16, 48 / owners[0].length);
  owners.forEach((list, partition) => list.forEach((node, copy) => {
    const radius = 96 - step * copy;
    const point = (part) => {
      const angle = (2 * Math.PI * (partition + part)) / owners.length;
      return `${(radius * Math.sin(angle)).toFixed(2)} ${(-radius * Math.cos(angle)).toFixed(2)}`;
    };
    outlines[node] += `M${point(0)}A${radius} ${radius} 0 0 1 ${point(0.5)}A${radius} ${radius} 0 0 1 ${point(1)}`;
  }));
  byId("arcs").replaceChildren(...nodes.map((node, index) => {
    const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
    path.setAttribute("d", outlines[index]);
    Object.assign(path.style, { stroke: colour(state, node.id), strokeWidth: 0.88 * step });
    return path;
  }));
}
