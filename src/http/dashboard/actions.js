// Calls to the cluster, each with the command that does the same.

import { shortClock } from "./names.js";
import { bytesOf, textOf } from "./version.js";

/**
 * @typedef {{ action: string, key?: string, value_base64?: string, context?: string, seconds?: number, w?: number, readsFirst?: boolean }} Action
 * @typedef {{ context: string, entries: { context: string, value_base64: string }[], acks: number, required: number }} Read
 */

/**
 * Throws the node's own message if the call fails.
 * @type {(path: string, body?: object) => Promise<any>}
 */
export async function request(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const reply = await fetch(`/dashboard/${path}`, body ? post : { signal: AbortSignal.timeout(5000) });
  const json = await reply.json().catch(() => ({ message: reply.statusText }));
  if (!reply.ok) throw new Error(json.message);
  return json;
}

/** @param {string} text */
export const base64Of = (text) => btoa(Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join(""));

/** @param {string} word */
const shellWord = (word) => (/^[\w./:,=@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/**
 * `readsFirst` leaves the context out, since the command then reads by itself.
 * @type {(action: Action, address: string, usesTls: boolean) => string}
 */
export function command({ action, key, value_base64: base64, context, seconds, w, readsFirst }, address, usesTls) {
  const value = base64 === undefined || base64.length > 400 ? null : textOf(bytesOf(base64));
  const words = [key, value, seconds?.toString()].filter((word) => typeof word === "string");
  const flags = ["--addr", address, ...(usesTls ? ["--tls-dir", "certs"] : []), ...(w ? ["-w", `${w}`] : [])];
  if (context !== undefined && !readsFirst) flags.push(...(context ? ["--context", context] : ["--blind"]));
  const parts = words.some((word) => word.startsWith("-")) ? [...flags, "--", ...words] : [...words, ...flags];
  return `dynamo ${action} ${parts.map(shellWord).join(" ")}${base64 !== undefined && value === null ? " < value.bin" : ""}`;
}

/** @type {(action: string, reply: any) => string} */
export function summary(action, reply) {
  if (action === "get") return `${reply.entries.length} value(s), context {${shortClock(reply.context)}}`;
  if (action === "gossip") return `sent ${/** @type {{ sent: number }[]} */ (reply.peers).reduce((sum, peer) => sum + peer.sent, 0)}`;
  return reply ? `ok {${shortClock(reply.context)}}, ${reply.acks} of ${reply.required} copies` : "ok";
}
