// Course mode's tour: the conflict of section 4.4 of the Dynamo paper, spread by gossip.

import { shortClock } from "./names.js";
import { allIds, areNewest, holdersOf, pendingAt, upIds, versionOf } from "./state.js";
import { anUpNode, putOnce, shortOf, valuesOf } from "./steps.js";
import { about, missedBy, nodes, paragraph, stamped } from "./words.js";

/** @typedef {import("./state.js").State} State */

/** @type {(page: import("./tour.js").Page, key: string) => import("./tour.js").Tour} */
export function courseTour(page, key) {
  /** For each value, the context that replaces it, and the node that last gossiped it. */
  const [contexts, gossipers] = /** @type {Record<string, string>[]} */ ([{}, {}]);
  /** @type {import("./actions.js").Read & { node: string }} */
  let read;

  /** @type {(state: State, node: string, value: string, context: string) => Promise<void>} */
  async function put(state, node, value, context) {
    // One copy, whatever W is, so that the two writers do not meet too early.
    contexts[value] = await putOnce(page, state, { node, value, context, w: 1 });
  }

  /** @type {(state: State, value: string, preferred?: string[]) => Promise<void>} */
  async function gossip(state, value, preferred = holdersOf(state, value)) {
    gossipers[value] = anUpNode(state, preferred);
    await page.call(gossipers[value], { action: "gossip" });
  }

  /** @type {(state: State, ...values: string[]) => string[]} */
  const needsAHolder = (state, ...values) => values.flatMap((value) => shortOf(state, 1, holdersOf(state, value)));

  /** @type {(state: State, value: string) => string} */
  function pendingOfGossiper(state, value) {
    const [node, pending] = [gossipers[value], pendingAt(state, gossipers[value], value)];
    if (!pending) return "";
    return pending.length ? `Node ${node} keeps it pending for ${nodes(pending)}.` : `Node ${node}'s pending list is empty.`;
  }

  return {
    title: "Tour: a conflict",
    intro: "Two writers conflict, and a reader resolves it, on the real nodes below. You may crash a node at any step.",
    steps: [
      {
        label: "Start: put v1",
        needs: (state) => shortOf(state, 1),
        run: (state) => put(state, anUpNode(state), "v1", ""),
        expects: "a node that holds v1",
        claim(state) {
          const holders = holdersOf(state, "v1");
          if (holders.length === 0) return null;
          const pending = pendingAt(state, holders[0], "v1") ?? [];
          const owed = `Node ${holders[0]} keeps it pending for ${nodes(pending)}, until each acknowledges a copy.`;
          return paragraph(`${stamped(state, "v1")} is stored on ${nodes(holders)}.`, pending.length ? owed : "");
        },
      },
      {
        label: "Put v2 over it",
        needs: (state) => shortOf(state, 1),
        run: (state) => put(state, anUpNode(state, holdersOf(state, "v1")), "v2", contexts.v1),
        expects: "v2, and no v1 beside it",
        claim(state) {
          if (!areNewest(state, "v2") || areNewest(state, "v1")) return null;
          const old = about(holdersOf(state, "v1"), "still holds v1", "still hold v1");
          return paragraph(`The writer had seen v1, so ${stamped(state, "v2")} descends from it, and takes its place on ${nodes(holdersOf(state, "v2"))}.`, old);
        },
      },
      {
        label: "Gossip v2",
        needs: (state) => [...needsAHolder(state, "v2"), ...shortOf(state, 2)],
        run: (state) => gossip(state, "v2"),
        expects: "v2 on more than one node",
        claim(state) {
          const holders = holdersOf(state, "v2");
          if (holders.length < Math.min(2, state.nodes.length)) return null;
          const unsure = holders.filter((id) => id !== gossipers.v2 && pendingAt(state, id, "v2")?.length);
          return paragraph(
            `v2 is on ${nodes(holders)}.`,
            missedBy(state, allIds(state), "v2"),
            pendingOfGossiper(state, "v2"),
            about(unsure, "has a list of its own: it cannot know who else has v2", "have lists of their own: they cannot know who else has v2"),
          );
        },
      },
      {
        label: "Put v3 and v4",
        needs: (state) => shortOf(state, 2),
        async run(state) {
          const up = upIds(state);
          if (up.length < 2) throw new Error("a conflict takes two nodes, and this cluster has one");
          // The paper's writers use other nodes than the first. After a failure, keep them apart too.
          const free = [...up.slice(1), up[0]].filter((id) => !pendingAt(state, id, "v3") && !pendingAt(state, id, "v4"));
          const unwritten = ["v3", "v4"].filter((value) => !versionOf(state, value));
          await Promise.all(unwritten.map((value, index) => put(state, free[index] ?? up[0], value, contexts.v2)));
        },
        expects: "v3 and v4, neither replacing the other",
        claim(state) {
          if (!areNewest(state, "v3", "v4")) return null;
          const where = (/** @type {string} */ value) => `${stamped(state, value)} is on ${nodes(holdersOf(state, value))}`;
          return `Two clients that had seen v2 wrote at once. ${where("v3")}, and ${where("v4")}. Neither descends from the other: they are concurrent.`;
        },
      },
      {
        label: "Gossip both",
        needs: (state) => needsAHolder(state, "v3", "v4"),
        async run(state) {
          await gossip(state, "v3");
          await gossip(state, "v4");
        },
        expects: "a node that holds both v3 and v4",
        claim(state) {
          const both = holdersOf(state, "v3", "v4");
          if (both.length === 0) return null;
          return paragraph("No node can tell which is right.", about(both, "keeps both, as siblings", "keep both, as siblings"), missedBy(state, allIds(state), "v3"));
        },
      },
      {
        label: "Get",
        needs: (state) => [...shortOf(state, 1, holdersOf(state, "v3", "v4")), ...shortOf(state, state.r)],
        async run(state) {
          const node = anUpNode(state, holdersOf(state, "v3", "v4"));
          read = { node, ...(await page.get(node, key)) };
        },
        expects: "a get that returns v3 and v4",
        claim(state) {
          if (valuesOf(read) !== "v3 v4") return null;
          const next = read.entries.every(({ context }) => isNewest(state, context)) ? "The reader must choose, or merge." : "The key has been written since, so that context may be stale. If it is, the next step reads again.";
          return `A get at node ${read.node} returned both v3 and v4, with one context that covers both: {${shortClock(read.context)}}. ${next}`;
        },
      },
      {
        label: "Put v5 with that context",
        needs: (state) => shortOf(state, 1),
        run: (state) => put(state, anUpNode(state, [read.node]), "v5", read.context),
        expects: "v5, replacing v3 and v4",
        claim(state) {
          if (!hasResolved(state)) return null;
          const behind = about(holdersOf(state, "v3", "v4"), "still holds the siblings", "still hold the siblings");
          return paragraph(`${stamped(state, "v5")} descends from both v3 and v4, and takes their place on ${nodes(holdersOf(state, "v5"))}.`, behind);
        },
      },
      {
        label: "Gossip v5",
        needs: (state) => needsAHolder(state, "v5"),
        run: (state) => gossip(state, "v5"),
        expects: "v5, replacing v3 and v4",
        claim(state) {
          if (!hasResolved(state)) return null;
          const holders = holdersOf(state, "v5");
          if (holders.length === state.nodes.length && state.versions.length === 1) return "Every node holds v5 and nothing else. The conflict is resolved.";
          const advice = holders.length < state.nodes.length ? "When all are up, click Gossip on a node that holds v5." : "";
          return paragraph(`v5 is on ${nodes(holders)}.`, missedBy(state, allIds(state), "v5"), pendingOfGossiper(state, "v5"), advice);
        },
      },
    ],
  };
}

/** @param {State} state */
const hasResolved = (state) => areNewest(state, "v5") && !areNewest(state, "v3") && !areNewest(state, "v4");

/** @type {(state: State, context: string) => boolean} */
const isNewest = (state, context) => state.versions.some((version) => version.context === context && version.replaced_by.length === 0);
