// Keeps the page up to date, and makes the calls that its parts ask for.

import { request, summary, warningsOf } from "./actions.js";
import { clearErrors, drawNodes } from "./cards.js";
import { command } from "./command.js";
import { setUpForm, showReply } from "./form.js";
import { drawRing } from "./ring.js";
import { asLost } from "./state.js";
import { setUpTour } from "./tour.js";
import { element } from "./version.js";
import { byId, drawVersions } from "./view.js";

/**
 * @typedef {import("./state.js").State} State
 * @typedef {import("./actions.js").Action} Action
 */

/** The latest reading. @type {State} */
let state;
/** @type {((state: State) => void) | undefined} */
let updateTour;
let [asked, drawn] = [0, 0];

/** Reads the cluster's state, draws it and returns it. */
async function refresh() {
  const [key, number] = [byId("key").value.toWellFormed(), ++asked];
  const next = await request(`state?key=${encodeURIComponent(key)}`).catch(() => null);
  // A slow reply must not paint over a newer one.
  if (number < drawn) return state;
  drawn = number;
  byId("offline").hidden = next !== null;
  state = next ?? (state && asLost(state, key));
  if (state) draw();
  return state;
}

function draw() {
  const { ring, id } = state.own;
  byId("summary").textContent = `${ring ? `ring mode, N = ${ring.n_value}` : "course mode"}, R = ${state.r}, W = ${state.w}, seen from node ${id}`;
  byId("shown-key").textContent = state.key;
  document.body.classList.toggle("has-ring", ring !== null);
  drawNodes(state, call);
  drawVersions(state);
  byId("ring").hidden = !state.place;
  if (state.place) drawRing(state, state.place);
  updateTour ??= setUpTour({ call, get: (node, key) => call(node, { action: "get", key }), refresh, showKey }, state);
  updateTour(state);
}

/** @param {string} key */
function showKey(key) {
  byId("key").value = key;
  byId("result").replaceChildren();
  return refresh();
}

/**
 * Makes one call at a node, and logs its command with the outcome. An error names the call and the node.
 * @type {(node: string, action: Action) => Promise<any>}
 */
async function call(node, action) {
  const outcome = element("span", "soft outcome", " …");
  const address = state?.nodes.find(({ id }) => id === node)?.address ?? "";
  byId("log").prepend(element("li", "", element("code", "", command(action, address, state?.tls)), outcome));
  byId("log").children[100]?.remove();
  clearErrors();
  try {
    const reply = await request("act", { node, ...action });
    outcome.textContent = `  # ${[summary(action.action, reply), ...warningsOf(reply)].join("; ")}`;
    showReply(call, node, action, reply);
    return reply;
  } catch (/** @type {any} */ error) {
    Object.assign(outcome, { textContent: `  # ${error.message}`, className: "error outcome" });
    throw new Error(`${action.action} at node ${node}: ${error.message}`, { cause: error.cause });
  } finally {
    // A frozen node can hold the picture up, and the next press need not wait for that.
    refresh();
  }
}

setUpForm(call, refresh);
// The second click of a double click would make the same call again. The tour's button has a new job by then.
document.addEventListener("click", (event) => {
  if (event.detail < 2 || !(/** @type {Element} */ (event.target).closest("button:not(#tour-next)"))) return;
  event.preventDefault();
  event.stopPropagation();
}, { capture: true });

for (;;) {
  if (!document.hidden || drawn === 0) await refresh();
  await new Promise((resolve) => setTimeout(resolve, 500));
}
