// Calls to the cluster, and their outcomes in words.

import { shortClock } from "./names.js";

/**
 * A write without a context reads first, as the command does.
 * @typedef {{ action: string, key?: string, value_base64?: string, context?: string, seconds?: number, w?: number }} Action
 * @typedef {{ context: string, entries: { context: string, value_base64: string }[], acks: number, required: number }} Read
 */

/**
 * If the call fails, it throws the node's own message, with the error's code as its cause.
 * @type {(path: string, body?: object) => Promise<any>}
 */
export async function request(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const reply = await fetch(`/dashboard/${path}`, body ? post : { signal: AbortSignal.timeout(5000) })
    .catch(() => Promise.reject(new Error("the node that served this page does not answer")));
  const json = await reply.json().catch(() => ({ message: reply.statusText }));
  if (!reply.ok) throw new Error(json.message, { cause: json.error });
  return json;
}

/** @param {string} text */
export const base64Of = (text) => btoa(Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join(""));

/**
 * Those that the command would print.
 * @type {(reply: any) => string[]}
 */
export const warningsOf = (reply) => (reply?.warnings ?? []).map((/** @type {string} */ warning) => `warning: ${warning}`);

/** @type {(action: string, reply: any) => string} */
export function summary(action, reply) {
  if (action === "get") return `${reply.entries.length} value(s), context {${shortClock(reply.context)}}`;
  if (action === "gossip") return `sent ${/** @type {{ sent: number }[]} */ (reply.peers).reduce((sum, peer) => sum + peer.sent, 0)}`;
  return reply ? `ok {${shortClock(reply.context)}}, ${reply.acks} of ${reply.required} copies` : "ok";
}
