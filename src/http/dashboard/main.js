// Keeps the page up to date, and connects its controls.

import { base64Of, command, request, summary } from "./actions.js";
import { drawNodes } from "./cards.js";
import { shortClock } from "./names.js";
import { drawRing } from "./ring.js";
import { setUpTour } from "./tour.js";
import { bytesOf, drawVersion, element } from "./version.js";
import { button, byId, drawVersions } from "./view.js";

/**
 * @typedef {import("./state.js").State} State
 * @typedef {import("./actions.js").Action} Action
 * @typedef {import("./actions.js").Read} Read
 */

/** The latest reading. @type {State} */
let state;
/** @type {((state: State) => void) | undefined} */
let updateTour;
let [asked, drawn] = [0, 0];
/** The context of the last get of each key. */
const lastRead = new Map();

/** Reads the cluster's state, draws it and returns it. */
async function refresh() {
  const [key, number] = [byId("key").value, ++asked];
  const next = await request(`state?key=${encodeURIComponent(key.toWellFormed())}`).catch(() => null);
  // A slow reply must not paint over a newer one.
  if (number < drawn) return state;
  drawn = number;
  byId("offline").hidden = next !== null;
  if (next) {
    state = next;
    draw();
  }
  return state;
}

function draw() {
  const { ring, id } = state.own;
  byId("summary").textContent = `${ring ? `ring mode, N = ${ring.n_value}` : "course mode"}, R = ${state.r}, W = ${state.w}, seen from node ${id}`;
  byId("shown-key").textContent = state.key;
  document.body.classList.toggle("has-ring", ring !== null);
  drawNodes(state, (node, action) => attempt(() => call(node, action)));
  drawVersions(state);
  byId("ring").hidden = !state.place;
  if (state.place) drawRing(state, state.place);
  updateTour ??= setUpTour({ call, get, refresh, showKey }, state);
  updateTour(state);
}

/** @param {string} key */
function showKey(key) {
  byId("key").value = key;
  return refresh();
}

/**
 * Makes one call at a node, and logs its command with the outcome.
 * @type {(node: string, action: Action) => Promise<any>}
 */
async function call(node, action) {
  const outcome = element("span", "soft", " …");
  const address = state?.nodes.find(({ id }) => id === node)?.address ?? "";
  byId("log").prepend(element("li", "", element("code", "", command(action, address, state?.tls)), outcome));
  byId("log").children[100]?.remove();
  try {
    const reply = await request("act", { node, ...action });
    outcome.textContent = `  # ${summary(action.action, reply)}`;
    if (action.context !== undefined) byId("result").replaceChildren(element("p", "", summary(action.action, reply)));
    return reply;
  } catch (/** @type {any} */ error) {
    Object.assign(outcome, { textContent: `  # ${error.message}`, className: "error" });
    throw error;
  } finally {
    await refresh();
  }
}

/**
 * Shows the error if `work` fails.
 * @param {() => Promise<unknown>} work
 */
async function attempt(work) {
  try {
    await work();
  } catch (/** @type {any} */ error) {
    byId("result").replaceChildren(element("p", "error", error.message));
  }
}

/** @type {(node: string, key: string) => Promise<Read>} */
async function get(node, key) {
  /** @type {Read} */
  const reply = await call(node, { action: "get", key });
  lastRead.set(key, reply.context);
  /** @param {string} base64 */
  const resolve = (base64) => attempt(() => call(node, { action: "put", key, value_base64: base64, context: reply.context })).then(() => byId("get").focus());
  const isConflict = reply.entries.length > 1;
  const rows = reply.entries.map(({ value_base64: base64, context }, index) => {
    const keep = isConflict ? [button("Keep this", `Keep sibling ${index + 1}`, () => resolve(base64))] : [];
    const row = drawVersion({ value: bytesOf(base64), clock: shortClock(context) });
    row.append(...keep);
    return row;
  });
  const heading = isConflict ? `${rows.length} siblings, from writers that did not see each other.` : rows.length ? "" : "Not found.";
  const replace = isConflict ? [button("Replace all with the value above", null, () => resolve(base64Of(byId("value").value)))] : [];
  byId("result").replaceChildren(element("p", "", heading), ...rows, ...replace);
  return reply;
}

/** @param {Action} action */
async function write(action) {
  const [node, key, source] = ["node", "key", "context"].map((id) => byId(id).value);
  const readsFirst = source === "read";
  const context = readsFirst ? (await request("act", { node, action: "get", key })).context : source === "last" ? (lastRead.get(key) ?? "") : "";
  await call(node, { ...action, key, context, readsFirst });
}

/** Only a few keys with the typed prefix, however many there are. */
async function suggestKeys() {
  /** @type {{ keys: string[] }} */
  const page = await request("act", { node: byId("node").value, action: "keys", prefix: byId("key").value }).catch(() => ({ keys: [] }));
  byId("keys").replaceChildren(...page.keys.map((key) => new Option("", key)));
}

byId("form").onsubmit = (/** @type {Event} */ event) => {
  event.preventDefault();
  attempt(() => write({ action: "put", value_base64: base64Of(byId("value").value) }));
};
byId("get").onclick = () => attempt(() => get(byId("node").value, byId("key").value));
byId("delete").onclick = () => attempt(() => write({ action: "delete" }));
byId("key").oninput = () => Promise.all([refresh(), suggestKeys()]);
byId("key").onfocus = suggestKeys;

for (;;) {
  if (!document.hidden || drawn === 0) await refresh();
  await new Promise((resolve) => setTimeout(resolve, 500));
}
