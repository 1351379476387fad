import { setTimeout as sleep } from 'node:timers/promises';
import { createConnection } from 'mysql2/promise';
import { freePort } from '../server/index.js';

/**
 * What both kinds of cluster offer, so that one test can run on either.
 *
 * @typedef {object} Cluster
 * @property {[ClusterNode, ClusterNode, ClusterNode]} nodes At the start, the first takes writes.
 * @property {{ port: number, pid: number }} proxy HAProxy or Router. It leads to the first node that is alive.
 * @property {() => Promise<ClusterNode>} primary Waits until a node with a quorum takes writes, and gives the first.
 * @property {(node: any) => Promise<() => Promise<void>>} isolate
 *   Cuts a node off from the others, but not from clients. The result brings it back.
 * @property {() => Promise<void>} stop
 *
 * @typedef {object} ClusterNode
 * @property {number} port
 * @property {string} url For root, who has no password.
 * @property {number | undefined} pid
 * @property {() => Promise<void>} kill Sends SIGKILL, and resolves once the process is gone.
 * @property {() => Promise<void>} start Starts it again, and resolves once it has joined.
 * @property {(...statements: string[]) => Promise<Rows>} query Runs them as root on one connection, and gives the rows of the last.
 * @property {(...statements: string[]) => Promise<Rows>} queryLatest Like `query`, after the node has applied all that the cluster has committed.
 *
 * @typedef {import('mysql2').RowDataPacket[]} Rows
 */

export const HOST = '127.0.0.1';
export const JOIN_TIMEOUT_MS = 180_000;

/**
 * @param {string} socketPath
 * @param {string[]} statements
 * @returns {Promise<Rows>} The rows of the last.
 */
export async function queryAsRoot(socketPath, statements) {
  const connection = await createConnection({ socketPath, user: 'root' });
  try {
    let rows;
    for (const statement of statements) [rows] = await connection.query(statement);
    return /** @type {Rows} */ (rows);
  } finally {
    connection.destroy();
  }
}

/**
 * Asks until `find` gives something. A rejection counts as nothing, as nodes may be down.
 * @template Found
 * @param {string} what
 * @param {() => Promise<Found | false | undefined>} find
 * @returns {Promise<Found>}
 */
export async function waitFor(what, find) {
  const deadline = performance.now() + JOIN_TIMEOUT_MS;
  let cause;
  while (performance.now() < deadline) {
    const found = await find().catch((error) => void (cause = error));
    if (found) return found;
    await sleep(100);
  }
  throw new Error(`Waited ${JOIN_TIMEOUT_MS} ms for ${what}.`, { cause });
}

/**
 * @template {{ takesWrites(): Promise<boolean> }} Node
 * @param {Node[]} nodes
 * @returns {Promise<Node>}
 */
export function findPrimary(nodes) {
  return waitFor('a primary', async () => {
    for (const node of nodes) if (await node.takesWrites().catch(() => false)) return node;
    return undefined;
  });
}

/**
 * The ports are chosen before anything listens, so a free one may already be spoken for.
 * @returns {() => Promise<number>}
 */
export function distinctPorts() {
  const taken = new Set();
  return async () => {
    for (;;) {
      const port = await freePort();
      if (taken.size < taken.add(port).size) return port;
    }
  };
}
