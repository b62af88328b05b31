// The example of section 4.4 of the Dynamo paper, step by step on the real cluster.

import { base64Of } from "./actions.js";
import { byId } from "./view.js";

export function setUpTour({ call, get, chooseKey, nodeIds, attempt }) {
  let [key, seen, next] = ["", "", 0];
  const node = (index) => nodeIds()[index % nodeIds().length];
  // One copy each, whatever W is, so that the two writers do not meet too early.
  const put = async (index, value, context) => (await call(node(index), { action: "put", key, value_base64: base64Of(value), context, w: 1 })).context;
  const gossip = (index) => call(node(index), { action: "gossip" });

  const steps = [
    ["Watch two writers conflict, and a reader resolve it. The nodes above show each step.", "Start: put v1", async () => {
      chooseKey((key = `tour-${Math.random().toString(36).slice(2, 6)}`));
      seen = await put(0, "v1", "");
    }],
    ["The first node has stamped v1. Any node that it still owes the version to is listed as pending.", "Put v2 over it", async () => {
      seen = await put(0, "v2", seen);
    }],
    ["The writer had seen v1, so v2 descends from it and replaces it.", "Gossip", () => gossip(0)],
    ["Nothing is pending now. Two clients read v2, and each writes at another node.", "Put v3 and v4", async () => {
      await put(1, "v3", seen);
      await put(2, "v4", seen);
    }],
    ["Both descend from v2, but neither from the other: they are concurrent.", "Gossip at both", async () => {
      await gossip(1);
      await gossip(2);
    }],
    ["No node can tell which is right, so both stay, as siblings.", "Get", async () => {
      seen = (await get(node(0), key)).context;
    }],
    ["The reader gets both, with a context that covers both.", "Put v5 with that context", () => put(0, "v5", seen)],
    ["v5 descends from v3 and v4, and replaces them wherever it arrives.", "Gossip", () => gossip(0)],
    ["Only v5 is left. Now try it with a crashed node.", "Again", () => {}],
  ];
  const show = () => ([byId("tour-text").textContent, byId("tour-next").textContent] = steps[next]);
  let isBusy = false;
  byId("tour-next").onclick = async () => {
    if (isBusy) return;
    isBusy = true;
    next = (await attempt(steps[next][2])) ? (next + 1) % steps.length : 0;
    isBusy = false;
    show();
  };
  show();
}
