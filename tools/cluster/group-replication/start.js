import { progress } from '../../server/commands.js';
import { startSupervisor } from '../../server/index.js';
import { findPrimary } from '../cluster.js';
import { GroupNode } from './node.js';
import { startRouter } from './router.js';

/**
 * @typedef {Omit<import('../cluster.js').Cluster, 'nodes' | 'proxy' | 'primary'> & {
 *   nodes: [GroupNode, GroupNode, GroupNode],
 *   proxy: import('./router.js').Router,
 *   primary: () => Promise<GroupNode>,
 * }} GroupCluster
 */

/**
 * Starts a single-primary group of three MySQL servers, and Router, on loopback. They end with this
 * process at the latest.
 * @returns {Promise<GroupCluster>}
 */
export async function startGroupCluster() {
  const supervisor = await startSupervisor();
  /** @type {GroupNode[]} */
  const nodes = [];
  const stop = async () => {
    await Promise.all([supervisor.close(), ...nodes.map((node) => node.stop())]);
  };
  try {
    for (const id of [1, 2, 3]) nodes.push(await GroupNode.launch(id));
    for (const node of nodes) {
      progress(`Starting Group Replication on node ${node.id} of ${nodes.length}`);
      await node.configure(nodes);
      await (node === nodes[0] ? node.bootstrap() : node.join());
    }
    return {
      nodes: /** @type {GroupCluster['nodes']} */ (nodes),
      proxy: await startRouter(supervisor, nodes),
      primary: () => findPrimary(nodes),
      isolate: (node) => isolate(node, nodes),
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}

/**
 * @param {GroupNode} node
 * @param {GroupNode[]} nodes
 * @returns {Promise<() => Promise<void>>}
 */
async function isolate(node, nodes) {
  const others = nodes.filter((other) => other !== node);
  const sides = nodes.map((here) => ({ here, peers: here === node ? others : [node] }));
  for (const { here, peers } of sides) await here.changeAccounts(peers, 'lock');
  await Promise.all(sides.map(({ here, peers }) => here.disconnect(peers)));
  return async () => {
    // Without a majority, STOP GROUP_REPLICATION takes most of a minute.
    await node.kill();
    for (const other of others) await other.changeAccounts([node], 'unlock');
    await node.start();
  };
}
