// Ring mode's tour: owners, a stand-in with a hint, the handoff (section 4.6 of the paper), and siblings.

import { areNewest, holdersOf, isCrashed, isUp, nodeOf, pendingAt, upIds } from "./state.js";
import { anUpNode, putOnce, shortOf, valuesOf } from "./steps.js";
import { count } from "./view.js";
import { about, missedBy, nodes, paragraph, stamped } from "./words.js";

/** @typedef {import("./state.js").State} State */

/** Long enough to talk about, and a tour that is abandoned still ends its crash. */
const CRASH_SECONDS = 300;

/** @param {State} state */
const ownersOf = (state) => state.place?.owners ?? [];
/** @param {State} state */
const standInsOf = (state) => state.place?.stand_ins ?? [];

/**
 * Whether `value` is stored, and no owner that is up lacks it.
 * @type {(state: State, value: string) => boolean}
 */
const hasSpread = (state, value) => areNewest(state, value) && upIds(state, ownersOf(state)).every((id) => pendingAt(state, id, value));

/** @type {(page: import("./tour.js").Page, key: string) => import("./tour.js").Tour} */
export function ringTour(page, key) {
  /** The owner that misses v2, and the context that replaces v1. */
  let [absent, afterV1] = ["", ""];
  let hasCrashedIt = false;
  /** The nodes that have been seen with v2 as a hint for `absent`. @type {Set<string>} */
  const hinters = new Set();
  /** @type {import("./actions.js").Read & { wasAbsent: boolean }} */
  let read;

  /** @param {State} state */
  function hintHolders(state) {
    const holders = holdersOf(state, "v2").filter((id) => pendingAt(state, id, "v2")?.includes(absent));
    holders.forEach((id) => hinters.add(id));
    return holders;
  }

  /** @param {State} state */
  const others = (state) => [...ownersOf(state), ...standInsOf(state)].filter((id) => id !== absent);

  /** @type {(state: State, node: string, value: string, context: string) => Promise<string>} */
  const put = (state, node, value, context) => putOnce(page, state, { node, value, context });

  /** @param {State} state */
  async function crashAbsent(state) {
    if (!isUp(state, absent)) return;
    await page.call(absent, { action: "crash", seconds: CRASH_SECONDS });
    hasCrashedIt = true;
  }

  async function recoverAbsent() {
    await page.call(absent, { action: "recover" });
    hasCrashedIt = false;
  }

  /**
   * Also for the steps before it, since the user may end the crash early.
   * @param {State} state
   */
  function handedOff(state) {
    if (!pendingAt(state, absent, "v2") || hintHolders(state).length) return null;
    const standIns = standInsOf(state).filter((id) => hinters.has(id) && nodeOf(state, id)?.status);
    const keeping = standIns.filter((id) => pendingAt(state, id, "v2"));
    // With every owner up, the copy is about to go.
    if (upIds(state, keeping).length && ownersOf(state).every((id) => isUp(state, id))) return null;
    return paragraph(
      `Node ${absent} now holds v2, and no hint for it is left${hinters.size ? ": that was the handoff" : ""}.`,
      about(standIns.filter((id) => !keeping.includes(id)), "does not own the key, and has dropped its copy", "do not own the key, and have dropped their copies"),
      about(keeping, "keeps its copy until every owner confirms that it has one", "keep their copies until every owner confirms that it has one"),
    );
  }

  return {
    title: "Tour: a hinted handoff",
    intro: "An owner of a key crashes, a stand-in takes its write as a hint, and hands it off later. It all happens on the real nodes below.",
    tidy: async () => hasCrashedIt && recoverAbsent(),
    steps: [
      {
        label: "Start: place a key",
        needs: () => [],
        run: async () => {},
        expects: "the key's owners",
        claim: (state) => state.place && paragraph(
          `The key ${key} hashes to partition ${count(state.place.partition)}.`,
          about(ownersOf(state), "is first on its preference list: its owner", "are first on its preference list: its owners"),
          about(standInsOf(state), "comes next, as a stand-in", "come next, as stand-ins") || "Every node owns it, so there is no stand-in.",
        ),
      },
      {
        label: "Put v1",
        needs: (state) => [...shortOf(state, 1, ownersOf(state)), ...shortOf(state, state.w)],
        run: async (state) => (afterV1 = await put(state, anUpNode(state, ownersOf(state)), "v1", "")),
        expects: "v1 on every owner that is up",
        claim(state) {
          if (!hasSpread(state, "v1")) return null;
          const [owners, standIns] = [ownersOf(state), standInsOf(state)].map((ids) => ids.filter((id) => pendingAt(state, id, "v1")));
          return paragraph(
            about(owners, "holds v1, as an owner", "hold v1, as its owners"),
            missedBy(state, ownersOf(state), "v1"),
            about(standIns, "holds it as a stand-in", "hold it as stand-ins") || "No other node has a copy.",
          );
        },
      },
      {
        label: "Crash an owner",
        needs: () => [],
        async run(state) {
          // One that is crashed already will do. The page's own node is spared, as it reports on the others.
          const owners = ownersOf(state);
          absent = owners.find((id) => isCrashed(state, id)) ?? upIds(state, owners).findLast((id) => id !== state.own.id) ?? owners[0];
          await crashAbsent(state);
        },
        expects: "an owner that is down",
        claim: (state) => (isUp(state, absent) ? null : `Node ${absent} is down. It is still an owner of the key: a failure does not change the ring. Where will its copy of the next write go?`),
      },
      {
        label: "Put v2",
        needs: (state) => [...shortOf(state, 1, standInsOf(state)), ...shortOf(state, state.w, others(state))],
        async run(state) {
          await crashAbsent(state);
          await put(state, anUpNode(state, others(state)), "v2", afterV1);
        },
        expects: "v2 with a hint for the owner that is down",
        claim(state) {
          const holders = hintHolders(state);
          if (holders.length === 0) return handedOff(state);
          const standIns = holders.filter((id) => standInsOf(state).includes(id));
          const hint = `v2 with a hint for node ${absent}`;
          return paragraph(
            about(ownersOf(state).filter((id) => pendingAt(state, id, "v2")), "holds v2, as an owner", "hold v2, as owners"),
            about(standIns, `stands in: it holds ${hint}`, `stand in: they hold ${hint}`) || `No stand-in has the hint for node ${absent}, so it stays on ${nodes(holders)}.`,
            pendingAt(state, absent, "v1") ? `Node ${absent} still holds v1.` : "",
          );
        },
      },
      {
        label: "Get",
        needs: (state) => [...shortOf(state, 1, holdersOf(state, "v2")), ...shortOf(state, state.r, others(state))],
        async run(state) {
          read = { wasAbsent: !isUp(state, absent), ...(await page.get(anUpNode(state, holdersOf(state, "v2")), key)) };
        },
        expects: "a get that returns v2",
        claim(state) {
          if (valuesOf(read) !== "v2") return null;
          return paragraph(
            `A get returned v2 after ${read.acks} of the nodes had answered (R = ${read.required})${read.wasAbsent ? `, with node ${absent} down` : ""}.`,
            about(hintHolders(state), `still keeps the hint for node ${absent}`, `still keep the hint for node ${absent}`),
          );
        },
      },
      {
        label: "Recover and hand off",
        needs: (state) => [...(nodeOf(state, absent)?.status ? [] : [absent]), ...hintHolders(state).filter((id) => !isUp(state, id))],
        async run(state) {
          const holders = upIds(state, holdersOf(state, "v2")).filter((id) => hinters.has(id) || standInsOf(state).includes(id));
          await recoverAbsent();
          // The background would do this by itself, but gossip_interval may be long, or off.
          for (const id of holders) await page.call(id, { action: "gossip" });
        },
        expects: "v2 on the owner that was down, and no hint",
        claim: handedOff,
      },
      {
        label: "Put v3 and v4",
        needs: (state) => shortOf(state, state.w),
        async run(state) {
          const first = anUpNode(state, ownersOf(state));
          const second = anUpNode(state, ownersOf(state).filter((id) => id !== first));
          await Promise.all([put(state, first, "v3", read.context), put(state, second, "v4", read.context)]);
        },
        expects: "v3 and v4 together on a node",
        claim(state) {
          const both = holdersOf(state, "v3", "v4");
          if (!areNewest(state, "v3", "v4") || both.length === 0) return null;
          return paragraph(`Two clients that had seen v2 wrote ${stamped(state, "v3")} and ${stamped(state, "v4")}. Neither had seen the other's write.`, about(both, "keeps both, as siblings", "keep both, as siblings"));
        },
      },
      {
        label: "Get, and put v5",
        needs: (state) => [...shortOf(state, 1, holdersOf(state, "v3", "v4")), ...shortOf(state, Math.max(state.r, state.w))],
        async run(state) {
          const node = anUpNode(state, holdersOf(state, "v3", "v4"));
          await put(state, node, "v5", (await page.get(node, key)).context);
        },
        expects: "v5, replacing v3 and v4",
        claim(state) {
          if (!areNewest(state, "v5") || areNewest(state, "v3") || areNewest(state, "v4")) return null;
          return paragraph(`A client read both siblings, and wrote ${stamped(state, "v5")} with that context. It takes their place on ${nodes(holdersOf(state, "v5"))}.`, missedBy(state, ownersOf(state), "v5"));
        },
      },
    ],
  };
}
