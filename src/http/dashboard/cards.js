// A card for each node: its state, its load, and what it holds of the chosen key.

import { allIds } from "./state.js";
import { element } from "./version.js";
import { button, byId, chip, colourOf, count, counted, fill, versionRow } from "./view.js";

/**
 * @typedef {import("./state.js").State} State
 * @typedef {import("./state.js").Member} Member
 * @typedef {(node: string, action: import("./actions.js").Action) => Promise<unknown>} Act
 * @typedef {{ time: number, requests: number, seconds: number }} Sample
 * @typedef {Record<"root" | "badge" | "role" | "counts" | "load" | "holds" | "error", HTMLElement> & { samples: Sample[], errorEnds: number }} Card
 */

/** @type {Map<string, Card>} */
const cards = new Map();

/** For so long a card shows why a click on it failed, unless another call comes first. */
const ERROR_MS = 6000;

export const clearErrors = () => cards.forEach((card) => fill(card.error));

/**
 * Cards are kept and updated, so that the keyboard's focus stays where it is.
 * @type {(state: State, act: Act) => void}
 */
export function drawNodes(state, act) {
  const ids = allIds(state);
  if (ids.join() !== [...cards.keys()].join()) {
    cards.clear();
    state.nodes.forEach((node) => cards.set(node.id, newCard(state, node, act)));
    byId("nodes").replaceChildren(...[...cards.values()].map((card) => card.root));
    const chosen = byId("node").value;
    byId("node").replaceChildren(...ids.map((id) => new Option(id, id, false, id === chosen)));
  }
  for (const node of state.nodes) {
    const [card, status, words] = [/** @type {Card} */ (cards.get(node.id)), node.status, stateOf(state, node)];
    Object.assign(card.badge, { textContent: words, className: `state ${words.split(" ")[0]}` });
    card.root.classList.toggle("down", status ? status.crashed : words !== "unknown");
    if (performance.now() > card.errorEnds) fill(card.error);
    fill(card.role, state.place?.owners.includes(node.id) ? "owner" : state.place?.stand_ins.includes(node.id) ? "stand-in" : "");
    const zone = state.own.ring?.members.find(({ id }) => id === node.id)?.zone;
    fill(card.counts, zone ? `zone ${zone}, ` : "", status ? `${counted(status.keys, "key")}, ${status.ring ? counted(status.pending, "hint") : `${counted(status.pending, "version")} pending`}` : words === "unknown" ? "" : "no answer");
    fill(card.load, status ? loadOf(card, status.traffic) : "");
    // Nodes keep siblings in an order of their own. The cards all use that of the list of versions.
    const rows = node.holds.toSorted((a, b) => a.version - b.version).map(({ version, pending }) => versionRow(state, version, pendingList(state, pending)));
    fill(card.holds, ...(rows.length || !status ? rows : [element("p", "soft", node.trouble ?? "no copy of this key")]));
  }
}

/** @type {(state: State, node: Member, act: Act) => Card} */
function newCard(state, { id, address }, act) {
  const [badge, role, counts, load, holds] = [element("span", ""), element("b", "role"), element("p", "counts"), element("p", "soft"), element("div", "holds")];
  const error = Object.assign(element("p", "error"), { role: "alert" });
  /** @param {import("./actions.js").Action} action */
  const attempt = (action) => act(id, action).catch(({ message }) => {
    fill(error, message);
    card.errorEnds = performance.now() + ERROR_MS;
  });
  const buttons = [
    button("Gossip", `Gossip node ${id}`, () => attempt({ action: "gossip" })),
    button("Crash", `Crash node ${id}`, () => attempt({ action: "crash", seconds: 20 })),
    button("Recover", `Recover node ${id}`, () => attempt({ action: "recover" })),
  ];
  const title = element("h3", "spread", element("span", "", "Node ", chip(state, id)), badge);
  const root = element("article", "node", title, element("p", "spread", element("span", "soft", address), role), holds, error, counts, load, element("div", "buttons", ...buttons));
  root.dataset.id = id;
  root.style.setProperty("--colour", colourOf(state, id));
  /** @type {Card} */
  const card = { root, badge, role, counts, load, holds, error, samples: [], errorEnds: 0 };
  return card;
}

/** @type {(state: State, ids: string[]) => string | HTMLElement} */
function pendingList(state, ids) {
  if (ids.length === 0) return "";
  return element("span", "pending", state.place ? "hint for" : "pending for", ...ids.flatMap((id) => [" ", chip(state, id)]));
}

/** @type {(state: State, node: Member) => string} */
function stateOf(state, { id, status }) {
  if (state.isLost) return id === state.own.id ? "unreachable" : "unknown";
  if (status?.crashed) return `crashed ${Math.ceil(status.crash_seconds_left)} s`;
  // A crashed node hears no heartbeats, so its opinion of the others is worth nothing.
  const health = state.own.crashed ? undefined : state.own.ring?.members.find((member) => member.id === id)?.health;
  if (health && health !== "alive") return health;
  if (!status) return "unreachable";
  if (status.disk_failure) return "failed disk";
  return status.ring?.partitions_to_fill ? `filling ${status.ring.partitions_to_fill}` : (status.ring?.state ?? "up");
}

/**
 * The rate and the mean latency over the last few readings.
 * @type {(card: Card, traffic: import("./state.js").Traffic) => string}
 */
function loadOf(card, { puts, gets, deletes, seconds }) {
  const now = { time: performance.now() / 1000, requests: puts + gets + deletes, seconds };
  card.samples = [...card.samples.filter((sample) => sample.requests <= now.requests).slice(-5), now];
  const [first] = card.samples;
  const requests = now.requests - first.requests;
  if (requests === 0) return "no requests";
  const rate = requests / (now.time - first.time);
  return `${rate < 10 ? rate.toFixed(1) : count(rate)} req/s, mean ${((1000 * (seconds - first.seconds)) / requests).toFixed(2)} ms`;
}
