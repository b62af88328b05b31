// The chosen key's place on the ring.

import { drawCircle } from "./circle.js";
import { versionLetter } from "./names.js";
import { isUp, nodeOf } from "./state.js";
import { byId, colourOf, count, fill } from "./view.js";

/** More would overlap. Those left out are the last of the stand-ins. */
const MOST_NODES = 10;

/** @type {(state: import("./state.js").State, place: import("./state.js").Place) => void} */
export function drawRing(state, { owners, stand_ins: standIns, partition }) {
  const list = [...owners, ...standIns].slice(0, MOST_NODES).map((id) => {
    const versions = nodeOf(state, id)?.holds ?? [];
    const holds = versions.map((held) => versionLetter(state, held.version)).sort();
    const owes = versions.flatMap((held) => held.pending);
    return { id, isOwner: owners.includes(id), isDown: !isUp(state, id), holds, owes, colour: colourOf(state, id) };
  });
  fill(byId("figure"), ...drawCircle(state.key, list));
  const leftOut = owners.length + standIns.length - list.length;
  fill(byId("place"), `Partition ${count(partition)} of ${count(state.own.ring?.partitions ?? 0)}, with its nodes in order of preference${leftOut ? ` (and ${count(leftOut)} more)` : ""}.`);
  byId("circle").ariaLabel = `Owners: ${owners.join(", ")}. Stand-ins: ${standIns.join(", ") || "none"}.`;
}
