// A short solution in Node.js, written from the handout for `language = "other"`. CI grades it.
// It covers part one, so it keeps no pending lists: a gossip sends all that the node holds.
"use strict";

const fs = require("node:fs");
const http = require("node:http");

/** @typedef {Record<string, number>} Clock */
/** @typedef {{clock: Clock, value: string}} Version A value is in base64. */
/** @typedef {{size: number, firstPort: number, r: number, w: number}} Config */
/** @typedef {[status: number, body: unknown]} Reply */

/** @param {Clock} a @param {Clock} b */
const atMost = (a, b) => Object.keys(a).every((id) => a[id] <= (b[id] ?? 0));

/** @param {Clock} a @param {Clock} b */
const lessThan = (a, b) => atMost(a, b) && !atMost(b, a);

/** @param {Clock} clock */
const clockText = (clock) => Object.entries(clock).map((pair) => pair.join(":")).join(",");

/** @param {string} text @returns {Clock} */
function parseClock(text) {
  const pairs = text.split(",").filter(Boolean).map((pair) => pair.split(":"));
  return Object.fromEntries(pairs.map(([id, counter]) => [id, Number(counter)]));
}

/** @param {Version[]} siblings @param {Version} version */
function merge(siblings, version) {
  const isKnown = siblings.some((held) => atMost(version.clock, held.clock));
  return isKnown ? siblings : [...siblings.filter((held) => !lessThan(held.clock, version.clock)), version];
}

/** @param {http.IncomingMessage} message */
async function bodyOf(message) {
  const chunks = [];
  for await (const chunk of message) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/**
 * Returns the peer's answer, or nothing if it is crashed or cannot be reached.
 * @param {number} port @param {string} path @param {unknown} message @returns {Promise<any>}
 */
function callPeer(port, path, message) {
  return new Promise((resolve) => {
    const options = { host: "127.0.0.1", port, path, method: "POST", agent: false };
    const request = http.request(options, async (response) => {
      const body = await bodyOf(response).catch(() => undefined);
      resolve(body && response.statusCode === 200 ? JSON.parse(body.toString()) : undefined);
    });
    request.on("error", () => resolve(undefined)).end(JSON.stringify(message));
  });
}

/** JavaScript runs one task at a time, so all between two `await`s is atomic. */
class Node {
  /** @param {number} index @param {Config} config */
  constructor(index, config) {
    this.id = String(index);
    this.config = config;
    this.peers = Array.from({ length: config.size - 1 }, (_, step) => config.firstPort + ((index + step + 1) % config.size));
    /** @type {Map<string, Version[]>} */
    this.keys = new Map();
    this.crashedUntil = 0;
  }

  /** @param {string} key */
  held(key) {
    return this.keys.get(key) ?? [];
  }

  /** The answers of the first peers that give one. @param {number} count @param {string} path @param {unknown} message */
  async askFirst(count, path, message) {
    const answers = [];
    for (const port of this.peers) {
      if (answers.length === count) break;
      const answer = await callPeer(port, path, message);
      if (answer !== undefined) answers.push(answer);
    }
    return answers;
  }

  /** @param {string} key @param {Clock} context @param {Buffer} value @returns {Promise<Reply>} */
  async put(key, context, value) {
    if (this.held(key).some((held) => lessThan(context, held.clock))) return [409, "stale"];
    const version = { clock: { ...context, [this.id]: (context[this.id] ?? 0) + 1 }, value: value.toString("base64") };
    this.keys.set(key, merge(this.held(key), version));
    await this.askFirst(this.config.w - 1, "/replicate", [[key, [version]]]);
    return [200, { context: clockText(version.clock) }];
  }

  /** @param {string} key @returns {Promise<Reply>} */
  async get(key) {
    /** @type {Version[]} */
    const theirs = (await this.askFirst(this.config.r - 1, "/read", key)).flat();
    const versions = theirs.reduce(merge, this.held(key));
    return [200, { entries: versions.map(({ clock, value }) => ({ context: clockText(clock), value_base64: value })) }];
  }

  /** @param {http.IncomingMessage} request @returns {Promise<Reply>} */
  async answer(request) {
    const body = await bodyOf(request);
    const [path, query] = (request.url ?? "").split("?");
    if (performance.now() < this.crashedUntil) return [503, "crashed"];
    if (path.startsWith("/kv/")) {
      const key = decodeURIComponent(path.slice("/kv/".length));
      const context = parseClock(String(request.headers["x-dynamo-context"] ?? ""));
      return request.method === "PUT" ? this.put(key, context, body) : this.get(key);
    }
    switch (path) {
      case "/crash":
        this.crashedUntil = performance.now() + 1000 * Number(new URLSearchParams(query).get("seconds"));
        return [200, {}];
      case "/gossip":
        await Promise.all(this.peers.map((port) => callPeer(port, "/replicate", [...this.keys])));
        return [200, {}];
      case "/replicate":
        for (const [key, versions] of JSON.parse(body.toString())) this.keys.set(key, versions.reduce(merge, this.held(key)));
        return [200, {}];
      case "/read":
        return [200, this.held(JSON.parse(body.toString()))];
      default:
        return [404, "no such route"];
    }
  }
}

/** @param {string} path @returns {Config} */
function loadConfig(path) {
  const text = fs.readFileSync(path, "utf8");
  /** @param {string} key */
  const number = (key) => Number(text.match(new RegExp(`^${key}\\s*=\\s*(\\d+)`, "m"))?.[1]);
  return { size: number("cluster_size"), firstPort: number("starting_port"), r: number("r_value"), w: number("w_value") };
}

const config = loadConfig(process.argv[2]);
const only = process.env.DYNAMO_NODE;
for (const index of only === undefined ? Array(config.size).keys() : [Number(only)]) {
  const node = new Node(index, config);
  const server = http.createServer(async (request, response) => {
    const [status, body] = await node.answer(request).catch((error) => [500, String(error)]);
    response.writeHead(Number(status)).end(JSON.stringify(body));
  });
  server.listen(config.firstPort + index, "127.0.0.1");
}
