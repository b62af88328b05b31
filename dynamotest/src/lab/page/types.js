// What the server answers to POST /play. Only type checkers read this file.

/**
 * @typedef {object} Script
 * @property {string} cluster The line before the steps.
 * @property {number} nodes
 * @property {number} n How many nodes own a key of a ring. Without a ring it is 0.
 * @property {number} r
 * @property {number} w
 * @property {string[]} steps
 */

/**
 * @typedef {object} Held A message that waits.
 * @property {number} from
 * @property {number} to
 * @property {boolean} isReply
 * @property {boolean} isError
 * @property {number} step The index of the one during which it was sent.
 * @property {string} label
 * @property {string} deliver The step that delivers it.
 * @property {string} drop The step that drops it.
 */

/**
 * @typedef {object} Get
 * @property {number} node
 * @property {string} key
 * @property {{start: string, size: number, clock: string}[]} versions `start` is in base64.
 * @property {string} remark An error, or how many versions are left out.
 */

/**
 * @typedef {object} Snapshot
 * @property {Record<number, string>} replies By the index of the step.
 * @property {number[]} open The steps whose calls have no reply yet.
 * @property {Held[]} held Those of one way are in the order in which they were sent.
 * @property {boolean} isHolding
 * @property {[number, number][]} cuts Each as its sender and its receiver.
 * @property {number[]} crashed
 * @property {Get[]} gets In a ring, what each node itself stores.
 * @property {[string, number[]] | null} list In a ring, the key that was used last, with its preference list.
 * @property {number[][]} dead In a ring, whom each node takes for dead.
 * @property {[string, string][]} contexts Each key, with the clock of its last get or put.
 * @property {string} diagram SVG.
 * @property {string[]} printed The program's output: at its start, during each step, and during the gets.
 * @property {string} file All steps, with the replies so far as comments.
 * @property {number | null} wrongStep
 * @property {string | null} warning
 * @property {string | null} caveat Why some replies were not judged.
 */

/**
 * @typedef {object} Answer
 * @property {Script} script
 * @property {number} played How many of its steps were played.
 * @property {Snapshot} [snapshot]
 * @property {string} [failure] Why there is no snapshot.
 */

export {};
