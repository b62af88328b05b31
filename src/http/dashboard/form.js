// "Try it": put, get and delete at any node. Its result is always about the key in its field.

import { base64Of, request, summary, warningsOf } from "./actions.js";
import { shortClock } from "./names.js";
import { bytesOf, drawVersion, element } from "./version.js";
import { button, byId } from "./view.js";

/**
 * @typedef {import("./actions.js").Action} Action
 * @typedef {import("./actions.js").Read} Read
 * @typedef {(node: string, action: Action) => Promise<any>} Call
 */

/** The context of the last get of each key. */
const lastRead = new Map();

const chosenKey = () => byId("key").value.toWellFormed();

/**
 * @param {Call} call
 * @param {() => unknown} refresh
 */
export function setUpForm(call, refresh) {
  /** @param {Action} action */
  function write(action) {
    /** @type {Record<string, string>} */
    const contexts = { last: lastRead.get(chosenKey()) ?? "", blind: "" };
    return attempt(() => call(byId("node").value, { ...action, key: chosenKey(), context: contexts[byId("context").value] }));
  }

  byId("form").onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    write({ action: "put", value_base64: base64Of(byId("value").value) });
  };
  byId("get").onclick = () => attempt(() => call(byId("node").value, { action: "get", key: chosenKey() }));
  byId("delete").onclick = () => write({ action: "delete" });
  byId("key").oninput = () => {
    byId("result").replaceChildren();
    return Promise.all([refresh(), suggestKeys()]);
  };
  byId("key").onfocus = suggestKeys;
}

/**
 * Shows the reply to a put, a get or a delete, whoever has made it.
 * @type {(call: Call, node: string, action: Action, reply: any) => void}
 */
export function showReply(call, node, { action, key }, reply) {
  if (action === "get") lastRead.set(key, reply.context);
  if (key !== chosenKey()) return;
  const warnings = warningsOf(reply).map((warning) => element("p", "warning", warning));
  /** @param {string} base64 */
  const resolve = (base64) => attempt(() => call(node, { action: "put", key, value_base64: base64, context: reply.context })).then(() => byId("get").focus());
  const told = action === "get" ? drawRead(reply, resolve) : [element("p", "", summary(action, reply))];
  byId("result").replaceChildren(...told, ...warnings);
}

/** @type {(read: Read, resolve: (base64: string) => unknown) => HTMLElement[]} */
function drawRead({ entries }, resolve) {
  const isConflict = entries.length > 1;
  const rows = entries.map(({ value_base64: base64, context }, index) => {
    const row = drawVersion({ value: bytesOf(base64), clock: shortClock(context) });
    if (isConflict) row.append(button("Keep this", `Keep sibling ${index + 1}`, () => resolve(base64)));
    return row;
  });
  const heading = isConflict ? `${rows.length} siblings, from writers that did not see each other.` : rows.length ? "" : "Not found.";
  const replace = isConflict ? [button("Replace all with the value above", null, () => resolve(base64Of(byId("value").value)))] : [];
  return [element("p", "", heading), ...rows, ...replace];
}

/**
 * Shows the error if `work` fails. A second press while it is under way does nothing.
 * @param {() => Promise<unknown>} work
 */
async function attempt(work) {
  if (byId("form").ariaBusy === "true") return;
  byId("form").ariaBusy = "true";
  const key = chosenKey();
  await work().catch((error) => key === chosenKey() && byId("result").replaceChildren(element("p", "error", error.message)));
  byId("form").ariaBusy = "false";
}

/** Only a few keys with the typed prefix, however many there are. */
async function suggestKeys() {
  /** @type {{ keys: string[] }} */
  const page = await request("act", { node: byId("node").value, action: "keys", prefix: chosenKey() }).catch(() => ({ keys: [] }));
  byId("keys").replaceChildren(...page.keys.map((key) => new Option("", key)));
}
