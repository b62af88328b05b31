// The `dynamo` command that does what an action does, written so that any POSIX shell takes a copy of
// it as it is meant.

import { bytesOf, textOf } from "./version.js";

/** A longer value goes through a pipe, since a system takes only so much in one argument. */
const LONGEST_ARGUMENT = 4096;
/** What a browser, a clipboard or a terminal may change, or does not show. */
const UNSAFE = /(?! )[\p{C}\p{Z}]/u;

/** @type {(action: import("./actions.js").Action, address: string, usesTls: boolean) => string} */
export function command({ action, key, value_base64: base64, context, seconds, w }, address, usesTls) {
  if (key?.includes("\0")) return "# No command line can hold this key, which has a zero byte.";
  const bytes = base64 === undefined ? undefined : bytesOf(base64);
  const text = bytes && bytes.length <= LONGEST_ARGUMENT ? textOf(bytes) : null;
  const value = text === null || UNSAFE.test(text) ? undefined : text;
  const words = [key, value, seconds?.toString()].filter((word) => word !== undefined);
  const flags = ["--addr", address, ...(usesTls ? ["--tls-dir", "certs"] : []), ...(w ? ["-w", `${w}`] : [])];
  if (context === "") flags.push("--blind");
  else if (context) flags.push(...(context.startsWith("-") ? [`--context=${context}`] : ["--context", context]));
  const parts = words.some((word) => word.startsWith("-")) ? [...flags, "--", ...words] : [...words, ...flags];
  return `${bytes && value === undefined ? `${printf(bytes)} | ` : ""}dynamo ${action} ${parts.map(shellWord).join(" ")}`;
}

/** @param {string} word */
function shellWord(word) {
  if (/^[\w./:,@+-][\w./:,=@+-]*$/.test(word)) return word;
  // The key's field takes no line break, which is all that `$(…)` would change.
  return UNSAFE.test(word) ? `"$(${printf(new TextEncoder().encode(word))})"` : `'${word.replaceAll("'", "'\\''")}'`;
}

/**
 * A command that prints exactly these bytes.
 * @param {Uint8Array} bytes
 */
function printf(bytes) {
  /** @type {Record<string, string>} */
  const escapes = { "\t": "\\t", "\n": "\\n", "%": "%%", "\\": "\\\\" };
  const spelled = Array.from(bytes, (byte, index) => {
    const sign = String.fromCharCode(byte);
    const isPlain = /[ -~]/.test(sign) && !"'!".includes(sign) && !(sign === "-" && index === 0);
    return escapes[sign] ?? (isPlain ? sign : `\\${byte.toString(8).padStart(3, "0")}`);
  });
  return `printf '${spelled.join("")}'`;
}
