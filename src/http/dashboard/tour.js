// Plays a tour on the real cluster.
//
// A step has no fixed text. Its words are made from the cluster's state at every reading, and there
// are none while the state does not bear them out. So a crash, or a click elsewhere on the page,
// changes what the tour says and cannot make it untrue.

import { courseTour } from "./tour-course.js";
import { ringTour } from "./tour-ring.js";
import { isCrashed } from "./state.js";
import { byId, fill } from "./view.js";
import { nodes } from "./words.js";

/**
 * @typedef {import("./state.js").State} State
 *
 * @typedef {object} Page What a tour may do.
 * @property {(node: string, action: import("./actions.js").Action) => Promise<any>} call
 * @property {(node: string, key: string) => Promise<import("./actions.js").Read>} get
 * @property {(key: string) => Promise<unknown>} showKey
 * @property {() => Promise<State>} refresh
 *
 * @typedef {object} Step
 * @property {string} label For the button that runs it.
 * @property {(state: State) => string[]} needs The nodes that are down, and that it cannot do without.
 * @property {(state: State) => Promise<unknown>} run Safe to repeat after a failure.
 * @property {string} expects What `claim` looks for.
 * @property {(state: State) => string | null} claim What the state shows, or null if not what it should.
 *
 * @typedef {object} Tour
 * @property {string} title
 * @property {string} intro
 * @property {Step[]} steps
 * @property {() => Promise<unknown>} [tidy] Ends a crash that the tour has made.
 *
 * @typedef {object} Offer What the tour says, and what its button then does.
 * @property {string} text
 * @property {string} [note]
 * @property {string} label
 * @property {(state: State) => Promise<unknown>} act
 */

/** A ring's last copies arrive after the reply. A step gives them this long. */
const SETTLING_MS = 4000;

/**
 * @param {Page} page
 * @param {State} state The first reading.
 * @returns {(state: State) => void} Takes every later reading.
 */
export function setUpTour(page, state) {
  const newTour = state.own.ring ? ringTour : courseTour;
  let key = newKey();
  let tour = newTour(page, key);
  /** The number of steps that have run. */
  let done = 0;
  /** Whether the last step has been repeated in vain. */
  let isBeyondRepair = false;
  let [isBusy, failure] = [false, ""];

  /** @returns {Offer} */
  function offer() {
    if (state.isLost) return { text: "The tour waits for the node that served this page.", label: "Look again", act: page.refresh };
    if (done === 0) return offerStep(0, tour.intro);
    if (state.key !== key) return { text: "The page shows another key than the tour's.", label: "Back to the tour", act: () => page.showKey(key) };
    const last = tour.steps[done - 1];
    const claim = last.claim(state);
    const unmet = `The nodes do not show what this step expects: ${last.expects}.`;
    if (claim === null && isBeyondRepair) return { text: `${unmet} Repeating it has not helped.`, label: "Start over", act: restart };
    if (claim === null) return offerStep(done - 1, `${unmet} Repeat it, or start over.`);
    return done < tour.steps.length ? offerStep(done, claim) : { text: claim, label: "Again", act: restart };
  }

  /** @type {(index: number, text: string) => Offer} */
  function offerStep(index, text) {
    const step = tour.steps[index];
    const [missing] = step.needs(state);
    if (missing === undefined) return { text, label: step.label, act: (now) => runStep(index, now) };
    if (!isCrashed(state, missing)) return { text, note: `To go on, start ${nodes([missing])}, which does not answer.`, label: "Look again", act: page.refresh };
    return { text, note: `The next step needs ${nodes([missing])}, which is crashed.`, label: `Recover node ${missing}`, act: () => page.call(missing, { action: "recover" }) };
  }

  /** @type {(index: number, now: State) => Promise<void>} */
  async function runStep(index, now) {
    const step = tour.steps[index];
    fill(byId("tour-text"), `${step.label} …`);
    fill(byId("tour-note"));
    byId("result").replaceChildren();
    if (now.key !== key) await page.showKey(key);
    await step.run(state);
    const isRepeat = done === index + 1;
    done = index + 1;
    const deadline = performance.now() + SETTLING_MS;
    while (step.claim(await page.refresh()) === null && performance.now() < deadline) {
      await new Promise((resolve) => setTimeout(resolve, 100));
    }
    isBeyondRepair = isRepeat && step.claim(state) === null;
  }

  async function restart() {
    const old = tour;
    key = newKey();
    [tour, done] = [newTour(page, key), 0];
    await old.tidy?.();
  }

  /** @param {() => Promise<unknown>} work */
  async function whileBusy(work) {
    if (isBusy) return;
    [isBusy, failure] = [true, ""];
    // Not `disabled`, which would take the keyboard's focus away from the button.
    byId("tour-next").ariaDisabled = "true";
    await work().catch((error) => (failure = `That failed: ${error.message}`));
    isBusy = false;
    draw();
  }

  function draw() {
    if (isBusy) return;
    const { text, note, label } = offer();
    fill(byId("tour-title"), tour.title);
    fill(byId("tour-step"), done ? `step ${done} of ${tour.steps.length}` : "");
    fill(byId("tour-text"), text);
    fill(byId("tour-note"), note ?? failure);
    fill(byId("tour-next"), label);
    byId("tour-next").ariaDisabled = "false";
    byId("tour-restart").hidden = done === 0;
  }

  byId("tour-next").onclick = () => whileBusy(async () => {
    // A node may have crashed since the last reading. The button must not then do what it did not say.
    const now = await page.refresh();
    const { label, act } = offer();
    if (label === byId("tour-next").textContent) await act(now);
  });
  byId("tour-restart").onclick = () => whileBusy(restart);
  return (next) => {
    state = next;
    draw();
  };
}

const newKey = () => `tour-${Math.random().toString(36).slice(2, 6)}`;
