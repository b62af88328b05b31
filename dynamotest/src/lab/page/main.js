// Starts the page, and draws it whenever the server has played the steps.

import { byId, connectControls, showControls } from "./controls.js";
import { connectFiles } from "./files.js";
import { drawNetwork } from "./network.js";
import { drawDiagram, drawHeld, drawNodes, drawOutput, drawRing, drawSteps } from "./panels.js";
import { Session, ask } from "./session.js";
import { goOn } from "./steps.js";

/** @import { Change } from "./session.js" */
/** @import { Answer } from "./types.js" */

/** Drawing the same answer anew would take a button away between its press and its release. @type {Answer | undefined} */
let drawn;

/** @param {Session} session */
function draw(session) {
  const { shown, waiting, refusal } = session;
  const isStarting = waiting > 0 && !shown.snapshot;
  document.body.setAttribute("aria-busy", String(waiting > 0));
  byId("starting").hidden = !isStarting;
  const problem = refusal ? `The steps stay as they were: ${refusal}` : (shown.failure ?? shown.snapshot?.warning ?? "");
  byId("problem").hidden = !problem || isStarting;
  byId("problem-text").textContent = problem;
  showControls(session);
  if (shown !== drawn) drawAnswer(shown, (change) => session.change(change));
  drawn = shown;
}

/** @type {(answer: Answer, act: (change: Change) => void) => void} */
function drawAnswer(answer, act) {
  const { script, snapshot } = answer;
  const focused = document.activeElement?.id;
  byId("network").replaceChildren(...(snapshot ? drawNetwork(script.nodes, snapshot, act) : []));
  byId("held").replaceChildren(...(snapshot ? drawHeld(snapshot, act) : []));
  byId("nodes").replaceChildren(...(snapshot ? drawNodes(script.nodes, snapshot, act) : []));
  byId("circle").replaceChildren(...(snapshot ? drawRing(script.n, snapshot) : []));
  byId("ring").hidden = !snapshot?.list;
  byId("diagram").replaceChildren(...(snapshot ? drawDiagram(snapshot.diagram) : []));
  byId("printed").replaceChildren(...drawOutput(answer));
  byId("output").hidden = byId("printed").childElementCount === 0;
  byId("caveat").textContent = snapshot?.caveat ?? "";
  byId("steps").replaceChildren(...drawSteps(answer, act));
  if (focused) byId(focused)?.focus({ preventScroll: true });
  scrollToNow();
}

/** Each panel scrolls by itself. `scrollIntoView` would move the whole page too. */
function scrollToNow() {
  const [diagram, printed, steps] = ["diagram", "printed", "steps"].map(byId);
  diagram.scrollTop = diagram.scrollHeight;
  printed.scrollTop = printed.scrollHeight;
  const band = diagram.querySelector(".objection")?.getBoundingClientRect();
  const frame = diagram.getBoundingClientRect();
  if (band) diagram.scrollTop += band.top - frame.top - frame.height / 2;
  const [step, strip] = [steps.querySelector("[aria-current]"), steps].map((part) => part.getBoundingClientRect());
  steps.scrollLeft += step.left - strip.left - (strip.width - step.width) / 2;
}

const { subject, script } = await ask("/start");
byId("subject").textContent = subject ?? "mydynamo's own node";
const session = new Session(script, draw);
connectControls(session);
connectFiles(session);
session.change(goOn(0));
window.onresize = scrollToNow;
