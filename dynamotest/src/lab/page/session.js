// The steps, and what becomes of them: each change is played in its turn, can be undone, and
// outlasts a reload.

/** @import { Answer, Script } from "./types.js" */

/**
 * @typedef {{ cluster: string, steps: string[], played: number }} Position
 * @typedef {(now: Answer) => Position | null} Change Null if it no longer applies.
 */

const MOST_UNDOS = 100;
const FIRST_SCRIPT = { cluster: "cluster nodes=3 r=1 w=2", nodes: 3, n: 0, r: 1, w: 2, steps: ["hold"] };

/** @type {(answer: Answer) => Position} */
export const positionOf = ({ script, played }) => ({ cluster: script.cluster, steps: script.steps, played });

/** @type {(position: Position) => string} */
const textOf = ({ cluster, steps }) => [cluster, ...steps].join("\n");

/**
 * Throws the server's own words if it refuses.
 * @type {(path: string, body?: BodyInit) => Promise<any>}
 */
export async function ask(path, body) {
  const response = await fetch(path, body === undefined ? {} : { method: "POST", body })
    .catch(() => Promise.reject(new Error("The lab does not answer. Is `dynamotest lab` still running?")));
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

export class Session {
  /** The changes that wait or are being played. */
  waiting = 0;
  /** Why the last change was not made. */
  refusal = "";
  #queue = Promise.resolve();

  /**
   * @param {Script | null} opening The steps that the lab was started with.
   * @param {(session: Session) => void} draw Is called whenever there is news.
   */
  constructor(opening, draw) {
    // A lab that is started with other steps shows those.
    this.storageKey = `lab ${JSON.stringify(opening)}`;
    const kept = JSON.parse(sessionStorage.getItem(this.storageKey) ?? "null");
    /** @type {Answer} */
    this.shown = kept?.shown ?? (opening ? { script: opening, played: 0 } : { script: FIRST_SCRIPT, played: 1 });
    /** @type {Position[]} */
    this.undos = kept?.undos ?? [];
    /** @type {Position[]} */
    this.redos = kept?.redos ?? [];
    this.draw = draw;
  }

  /**
   * A change is worked out when its turn comes, from the picture that the clicks before it led to.
   * @param {Change} change
   */
  change(change) {
    return this.#enqueue(async () => {
      const [before, next] = [positionOf(this.shown), change(this.shown)];
      if (!next) return;
      await this.#play(next);
      if (textOf(positionOf(this.shown)) !== textOf(before)) [this.undos, this.redos] = [[...this.undos, before].slice(-MOST_UNDOS), []];
    });
  }

  undo = () => this.#enqueue(() => this.#move(this.undos, this.redos));
  redo = () => this.#enqueue(() => this.#move(this.redos, this.undos));

  /** @type {(from: Position[], to: Position[]) => Promise<void>} */
  async #move(from, to) {
    const [before, next] = [positionOf(this.shown), from.at(-1)];
    if (!next) return;
    await this.#play(next);
    from.pop();
    to.push(before);
  }

  /** @param {Position} position */
  async #play(position) {
    this.shown = await ask("/play", JSON.stringify({ script: textOf(position), played: position.played }));
  }

  /** @param {() => Promise<void>} work */
  #enqueue(work) {
    if (this.waiting++ === 0) this.refusal = "";
    this.draw(this);
    this.#queue = this.#queue.then(work).catch((error) => void (this.refusal = error.message)).then(() => {
      this.waiting--;
      this.#keep();
      this.draw(this);
    });
    return this.#queue;
  }

  #keep() {
    const shown = { script: this.shown.script, played: this.shown.played };
    try {
      sessionStorage.setItem(this.storageKey, JSON.stringify({ shown, undos: this.undos, redos: this.redos }));
    } catch {
      // The storage is full, and the steps matter more than their past.
      sessionStorage.setItem(this.storageKey, JSON.stringify({ shown }));
    }
  }
}
