// Opening steps that are pasted or in a file, and saving them.

import { byId } from "./controls.js";
import { ask } from "./session.js";
import { element } from "./version.js";

/** @import { Session } from "./session.js" */
/** @typedef {{ name: string, script?: import("./types.js").Script, error?: string }} Choice */

/** @param {Session} session */
export function connectFiles(session) {
  /** @param {Choice} choice */
  function choose({ script, error }) {
    if (!script) return refuse(error ?? "");
    byId("opening").close();
    session.change(() => ({ ...script, played: 0 }));
  }

  /** @param {BodyInit} steps A file goes as its bytes, since the server knows more encodings. */
  async function open(steps) {
    refuse("");
    byId("choices").replaceChildren();
    /** @type {Choice[]} */
    const choices = await ask("/open", steps).catch((error) => [{ name: "", error: error.message }]);
    if (choices.length === 1) return choose(choices[0]);
    const button = (/** @type {Choice} */ choice) => Object.assign(element("button", "", choice.name || "the first steps"), { onclick: () => choose(choice) });
    byId("choices").replaceChildren(element("p", "", "Which scenario?"), ...choices.map(button));
  }

  byId("open").onclick = () => byId("opening").showModal();
  byId("opening-done").onclick = () => open(byId("pasted").value);
  byId("opening-cancel").onclick = () => byId("opening").close();
  byId("file").onchange = async () => {
    const [file] = byId("file").files;
    if (file) await open(file);
    // The same file may be chosen again, once it has been edited.
    byId("file").value = "";
  };
  byId("save").onclick = () => session.change(({ script, snapshot }) => {
    download(snapshot?.file ?? [script.cluster, ...script.steps, ""].join("\n"));
    return null;
  });
}

/** @param {string} cause */
function refuse(cause) {
  byId("opening-error").textContent = cause;
}

/** @param {string} text */
function download(text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/plain" }));
  Object.assign(document.createElement("a"), { href, download: "lab.dyn" }).click();
  URL.revokeObjectURL(href);
}
