// Keeps the script, has the server play it after each click, and shows the answer.

import { drawNetwork } from "./network.js";
import { drawDiagram, drawHeld, drawNodes, drawSteps } from "./panels.js";
import * as steps from "./steps.js";

/** @import { Answer, Snapshot } from "./types.js" */

const MOST_CHOSEN_NODES = 7;

/** @type {(id: string) => any} */
const byId = (id) => document.getElementById(id);

/** @type {Answer} */
let shown = { script: { cluster: "cluster nodes=3 r=1 w=2", nodes: 3, r: 1, w: 2, steps: ["hold"] }, played: 1 };
/** Steps that were opened are judged as the grader judges them, until the user changes them. */
let isJudged = false;
let isBusy = false;

/**
 * Plays a script's first steps, and shows the result. A click meanwhile would be about a stale
 * picture, and is ignored.
 * @param {string} script
 * @param {{played?: number, judges?: boolean, refuse?: (cause: string) => void}} options
 * @returns {Promise<boolean>} Whether the server took the steps.
 */
async function play(script, { played, judges = false, refuse = showProblem }) {
  if (isBusy) return false;
  setBusy(true);
  try {
    const response = await fetch("/play", { method: "POST", body: JSON.stringify({ script, played, isJudged: judges }) })
      .catch(() => Promise.reject(new Error("The lab does not answer. Is `dynamotest lab` still running?")));
    const answer = await response.json();
    if (!response.ok) throw new Error(answer.error);
    [shown, isJudged] = [answer, judges];
    show();
    return true;
  } catch (error) {
    showControls();
    refuse(/** @type {Error} */ (error).message);
    return false;
  } finally {
    setBusy(false);
  }
}

/** @param {boolean} busy */
function setBusy(busy) {
  isBusy = busy;
  document.body.setAttribute("aria-busy", String(busy));
}

/** @param {number} played */
function goTo(played) {
  const { cluster, steps } = shown.script;
  if (played >= 0 && played <= steps.length) play([cluster, ...steps].join("\n"), { played, judges: isJudged });
}

/**
 * New steps take the place of those that were stepped back over.
 * @param {string[]} more
 */
function add(more) {
  play([shown.script.cluster, ...shown.script.steps.slice(0, shown.played), ...more].join("\n"), {});
}

function startOver() {
  const nodes = Number(byId("size").value);
  const [r, w] = ["r", "w"].map((id) => Math.min(nodes, Number(byId(id).value)));
  play(`cluster nodes=${nodes} r=${r} w=${w}\nhold`, {});
}

function show() {
  const { script, snapshot, failure } = shown;
  const focused = document.activeElement?.id;
  showProblem(failure ?? snapshot?.warning ?? "");
  byId("network").replaceChildren(...(snapshot ? drawNetwork(script.nodes, snapshot, add) : []));
  byId("held").replaceChildren(...(snapshot ? drawHeld(snapshot, add) : []));
  byId("nodes").replaceChildren(...(snapshot ? drawNodes(script.nodes, snapshot, add) : []));
  byId("diagram").replaceChildren(...(snapshot ? drawDiagram(snapshot.diagram) : []));
  byId("steps").replaceChildren(...drawSteps(shown, goTo));
  showControls();
  if (focused) byId(focused)?.focus({ preventScroll: true });
  scrollToNow();
}

function scrollToNow() {
  byId("diagram").scrollTop = byId("diagram").scrollHeight;
  byId(`step-${shown.played}`)?.scrollIntoView({ block: "nearest", inline: "center" });
}

function showControls() {
  const { script, played, snapshot } = shown;
  fillChoice("size", 1, Math.max(MOST_CHOSEN_NODES, script.nodes), script.nodes);
  fillChoice("r", 1, script.nodes, script.r);
  fillChoice("w", 1, script.nodes, script.w);
  fillChoice("node", 0, script.nodes - 1, Math.min(Number(byId("node").value), script.nodes - 1));
  byId("quorum").textContent = script.r > 1 ? `with R = ${script.r}, so each node asks others too` : "";
  for (const id of ["put-blind", "get", "hold"]) byId(id).disabled = !snapshot;
  byId("hold").checked = snapshot?.isHolding ?? false;
  byId("deliver-all").disabled = !snapshot?.held.length;
  byId("save").disabled = !snapshot || played === 0;
  byId("back").disabled = played === 0;
  byId("forward").disabled = played === script.steps.length;
  showContext();
}

function showContext() {
  const clock = new Map(shown.snapshot?.contexts).get(byId("key").value);
  byId("put-over").disabled = !clock;
  byId("put-over").textContent = clock ? `Put over {${clock}}` : "Put over what was read";
}

/** @param {string} text */
function showProblem(text) {
  byId("problem").hidden = !text;
  byId("problem-text").textContent = text;
}

/** @type {(id: string, first: number, last: number, chosen: number) => void} */
function fillChoice(id, first, last, chosen) {
  byId(id).replaceChildren(...Array.from({ length: last - first + 1 }, (_, index) => new Option(String(first + index))));
  byId(id).value = chosen;
}

function save() {
  const href = URL.createObjectURL(new Blob([shown.snapshot?.file ?? ""], { type: "text/plain" }));
  Object.assign(document.createElement("a"), { href, download: "lab.dyn" }).click();
  URL.revokeObjectURL(href);
}

async function openPasted() {
  const refuse = (/** @type {string} */ cause) => (byId("opening-error").textContent = cause);
  refuse("");
  if (await play(byId("pasted").value, { played: 0, judges: true, refuse })) byId("opening").close();
}

/**
 * @param {string} id
 * @param {(now: Snapshot) => string[]} stepsOf
 */
function addOnClick(id, stepsOf) {
  byId(id).onclick = () => shown.snapshot && add(stepsOf(shown.snapshot));
}

const chosenNode = () => Number(byId("node").value);
addOnClick("put-blind", (now) => steps.put(byId("key").value, byId("value").value, chosenNode(), true, now));
addOnClick("put-over", (now) => steps.put(byId("key").value, byId("value").value, chosenNode(), false, now));
addOnClick("get", (now) => steps.get(byId("key").value, chosenNode(), now));
addOnClick("hold", steps.holdOrRelease);
addOnClick("deliver-all", steps.deliverAll);
for (const id of ["size", "r", "w"]) byId(id).onchange = startOver;
byId("key").oninput = showContext;
byId("new").onclick = startOver;
byId("save").onclick = save;
byId("open").onclick = () => byId("opening").showModal();
byId("opening-done").onclick = openPasted;
byId("opening-cancel").onclick = () => byId("opening").close();
byId("retry").onclick = () => goTo(shown.played);
byId("back").onclick = () => goTo(shown.played - 1);
byId("forward").onclick = () => goTo(shown.played + 1);
window.onresize = scrollToNow;
document.onkeydown = (event) => {
  if (event.altKey || /** @type {Element} */ (event.target).closest("input:not(#hold), select, dialog")) return;
  if (event.key === "ArrowLeft") goTo(shown.played - 1);
  if (event.key === "ArrowRight") goTo(shown.played + 1);
};

showControls();
const { subject, replay } = await (await fetch("/start")).json();
byId("subject").textContent = subject ?? "mydynamo's own node";
if (replay) play(replay, { played: 0, judges: true });
else goTo(shown.played);
