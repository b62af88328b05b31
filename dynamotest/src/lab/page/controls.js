// The buttons and fields that are always on the page.

import * as steps from "./steps.js";

/** @import { Session } from "./session.js" */

const MOST_CHOSEN_NODES = 7;

/** @type {(id: string) => any} */
export const byId = (id) => document.getElementById(id);

/** @param {Session} session */
export function connectControls(session) {
  const [key, value, node] = [() => byId("key").value, () => byId("value").value, () => Number(byId("node").value)];
  const changes = {
    "put-blind": () => steps.put(key(), value(), node(), true),
    "put-over": () => steps.put(key(), value(), node(), false),
    get: () => steps.get(key(), node()),
    hold: () => steps.setHolding(byId("hold").checked),
    "deliver-all": () => steps.deliverAll,
    new: () => steps.startOver,
    "drop-later": () => steps.dropLater,
    retry: () => steps.goOn(0),
    back: () => steps.goOn(-1),
    forward: () => steps.goOn(1),
  };
  for (const [id, change] of Object.entries(changes)) byId(id).onclick = () => session.change(change());
  for (const [id, setting] of [["size", "nodes"], ["n", "n"], ["r", "r"], ["w", "w"]]) {
    byId(id).onchange = () => session.change(steps.resize({ [setting]: Number(byId(id).value) }));
  }
  byId("undo").onclick = session.undo;
  byId("redo").onclick = session.redo;
  byId("key").oninput = () => showControls(session);
  document.onkeydown = (event) => {
    if (event.altKey || /** @type {Element} */ (event.target).closest("input:not(#hold), select, dialog")) return;
    if (event.key === "ArrowLeft") session.change(steps.goOn(-1));
    if (event.key === "ArrowRight") session.change(steps.goOn(1));
    if (event.key.toLowerCase() === "z" && (event.ctrlKey || event.metaKey)) (event.shiftKey ? session.redo : session.undo)();
  };
}

/** @param {Session} session */
export function showControls({ shown, waiting, undos, redos }) {
  const { script, played, snapshot } = shown;
  const clock = new Map(snapshot?.contexts).get(byId("key").value);
  const areOfUse = {
    "put-blind": snapshot,
    "put-over": clock,
    get: snapshot,
    hold: snapshot,
    "deliver-all": snapshot?.held.length,
    back: played > 0,
    forward: played < script.steps.length,
    "drop-later": played < script.steps.length,
    undo: undos.length,
    redo: redos.length,
  };
  // While changes wait, any button may be of use by the time that its turn comes.
  for (const [id, isOfUse] of Object.entries(areOfUse)) byId(id).disabled = !isOfUse && !waiting;
  byId("put-over").textContent = clock ? `Put over {${clock}}` : "Put over what was read";
  byId("stores-title").textContent = script.n ? "What each node itself stores" : "What a get returns now";
  byId("quorum").textContent = script.r > 1 && !script.n ? `with R = ${script.r}, so each node asks others too` : "";
  // Until then the fields show what the user has chosen.
  if (waiting && byId("size").value) return;
  fillChoice("size", 1, Math.max(MOST_CHOSEN_NODES, script.nodes), script.nodes);
  fillChoice("n", 0, script.nodes, script.n);
  byId("n").options[0] = new Option("no ring", "0", false, !script.n);
  fillChoice("r", 1, script.n || script.nodes, script.r);
  fillChoice("w", 1, script.n || script.nodes, script.w);
  fillChoice("node", 0, script.nodes - 1, Math.min(Number(byId("node").value), script.nodes - 1));
  byId("hold").checked = snapshot?.isHolding ?? false;
}

/** @type {(id: string, first: number, last: number, chosen: number) => void} */
function fillChoice(id, first, last, chosen) {
  const count = last - first + 1;
  if (byId(id).length !== count) byId(id).replaceChildren(...Array.from({ length: count }, (_, index) => new Option(String(first + index))));
  byId(id).value = chosen;
}
