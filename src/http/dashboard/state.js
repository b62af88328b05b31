// What /dashboard/state says of the cluster and of one key, and plain questions about it.

import { bytesOf, textOf } from "./version.js";

/**
 * @typedef {object} KeyVersion One version of the key, on any number of nodes.
 * @property {string} id The same in every reading.
 * @property {string} clock
 * @property {string | null} dot
 * @property {string} context What a writer sends to replace it.
 * @property {number} size
 * @property {string | null} start_base64 Null for a delete.
 * @property {number[]} descends_from Indexes into `State.versions`.
 * @property {number[]} replaced_by
 *
 * @typedef {{ puts: number, gets: number, deletes: number, seconds: number }} Traffic
 * @typedef {{ state: string, n_value: number, partitions: number, partitions_to_fill: number, members: { id: string, health: string, zone: string | null }[] }} Ring
 * @typedef {{ id: string, crashed: boolean, crash_seconds_left: number, keys: number, pending: number, disk_failure: string | null, ring: Ring | null, traffic: Traffic }} Status
 *
 * @typedef {object} Member
 * @property {string} id
 * @property {string} address
 * @property {Status | null} status Null if it does not answer. A crashed node still does.
 * @property {{ version: number, pending: string[] }[]} holds
 * @property {string | null} trouble Why `holds` is not known.
 *
 * @typedef {{ owners: string[], stand_ins: string[], partition: number }} Place
 *
 * @typedef {object} State
 * @property {string} key
 * @property {Status} own Of the node that served the page.
 * @property {number} r
 * @property {number} w
 * @property {boolean} tls
 * @property {Member[]} nodes
 * @property {KeyVersion[]} versions Ancestors first.
 * @property {Place | null} place Null in course mode.
 * @property {boolean} [isLost] Whether the node that served the page has stopped answering.
 */

/**
 * What is still known once the node that served the page has stopped answering: only who the nodes are.
 * @type {(last: State, key: string) => State}
 */
export const asLost = (last, key) => ({ ...last, key, isLost: true, versions: [], place: null, nodes: last.nodes.map((node) => ({ ...node, status: null, holds: [] })) });

/** @type {(state: State, id: string) => Member | undefined} */
export const nodeOf = (state, id) => state.nodes.find((node) => node.id === id);

/** @type {(state: State, id: string) => boolean} */
export const isCrashed = (state, id) => nodeOf(state, id)?.status?.crashed === true;

/** @type {(state: State, id: string) => boolean} */
export const isUp = (state, id) => nodeOf(state, id)?.status?.crashed === false;

/** @param {State} state */
export const allIds = (state) => state.nodes.map((node) => node.id);

/** @type {(state: State, among?: string[]) => string[]} */
export const upIds = (state, among = allIds(state)) => among.filter((id) => isUp(state, id));

/** @type {(version: KeyVersion, value: string) => boolean} */
const hasValue = (version, value) => version.start_base64 !== null && textOf(bytesOf(version.start_base64)) === value;

/** @type {(state: State, value: string) => KeyVersion | undefined} */
export const versionOf = (state, value) => state.versions.find((version) => hasValue(version, value));

/**
 * The pending list of a node's copy of `value`, or undefined if it has no copy.
 * @type {(state: State, id: string, value: string) => string[] | undefined}
 */
export const pendingAt = (state, id, value) => nodeOf(state, id)?.holds.find(({ version }) => hasValue(state.versions[version], value))?.pending;

/**
 * The nodes that hold all of `values`.
 * @type {(state: State, ...values: string[]) => string[]}
 */
export const holdersOf = (state, ...values) => allIds(state).filter((id) => values.every((value) => pendingAt(state, id, value)));

/**
 * Whether all of `values` are on some node, and nothing on any node replaces one of them.
 * @type {(state: State, ...values: string[]) => boolean}
 */
export const areNewest = (state, ...values) => values.every((value) => versionOf(state, value)?.replaced_by.length === 0);
