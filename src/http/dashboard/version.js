// Draws one version of a key, for any page that also loads version.css. It imports nothing and keeps
// no state. Users' text only ever goes into the page as text nodes.

/**
 * @typedef {object} Version
 * @property {string | Uint8Array | null} value Its text or its bytes, or null for a delete.
 * @property {string} clock Without braces, such as "0:2,1:1".
 * @property {string | null} [dot] In a ring, the write's own name, such as "4a:2".
 * @property {number} [size] The whole value's length in bytes, if `value` is only its start.
 * @property {string} [letter] A name to show before the value, such as `letterOf` gives.
 * @property {string} [colour] The CSS colour of the letter, or without one of the left edge.
 * @property {boolean} [isReplaced] Strikes the value out.
 * @property {string | Node} [remark] A line below the value.
 */

const [SHOWN_TEXT_BYTES, SHOWN_BINARY_BYTES] = [48, 12];

/**
 * For example, `drawVersion({ value: "milk", clock: "0:1", letter: "A" })`.
 * @param {Version} version
 * @returns {HTMLElement} A new `div.version`. A caller may append a button to it.
 */
export function drawVersion({ value, clock, dot, size, letter, colour, isReplaced, remark }) {
  const stamp = element("code", "clock", `${dot ? `@${dot} ` : ""}{${clock}}`);
  const details = element("div", "", value === null ? element("i", "", "deleted") : drawValue(value, size), " ", stamp);
  if (remark) details.append(element("p", "remark", remark));
  const row = element("div", "version", details);
  if (letter) row.prepend(element("span", "letter", letter));
  if (colour) row.style.setProperty("--version-colour", colour);
  row.classList.toggle("edged", Boolean(colour) && !letter);
  row.classList.toggle("old", Boolean(isReplaced));
  return row;
}

/**
 * A to Z, then A1 to Z1, and so on.
 * @param {number} index
 */
export const letterOf = (index) => String.fromCharCode(65 + (index % 26)) + (index < 26 ? "" : Math.floor(index / 26));

/** @param {string} base64 */
export const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

/**
 * The bytes as a string, or null if they are not text.
 * @param {Uint8Array} bytes
 * @param {boolean} isCut Whether they may end in mid-letter.
 */
export function textOf(bytes, isCut = false) {
  try {
    const text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes, { stream: isCut });
    return /[\0-\x08\x0b-\x1f\x7f]/.test(text) ? null : text;
  } catch {
    return null;
  }
}

/**
 * The start of a value, as text or in hex, with its size if that is not plain to see.
 * @param {string | Uint8Array} value
 * @param {number} [wholeSize]
 */
function drawValue(value, wholeSize) {
  const bytes = typeof value === "string" ? new TextEncoder().encode(value) : value;
  const size = wholeSize ?? bytes.length;
  const start = bytes.slice(0, SHOWN_TEXT_BYTES);
  const text = textOf(start, size > start.length);
  const hex = [...start.slice(0, SHOWN_BINARY_BYTES)].map((byte) => byte.toString(16).padStart(2, "0")).join(" ");
  const isWhole = size <= (text === null ? SHOWN_BINARY_BYTES : start.length);
  let note = "";
  if (size === 0) note = "(empty)";
  else if (text === null) note = ` (binary, ${size.toLocaleString("en")} bytes)`;
  else if (!isWhole) note = ` (${size.toLocaleString("en")} bytes)`;
  return element("span", "", element("span", "value", (text ?? hex) + (isWhole ? "" : "…")), element("span", "remark", note));
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(string | Node)} children
 */
export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}
