import { progress } from '../../server/commands.js';
import { startSupervisor } from '../../server/index.js';
import { distinctPorts, findPrimary } from '../cluster.js';
import { GaleraNode } from './node.js';
import { startHaproxy } from './haproxy.js';
import { preparePrograms } from './programs.js';

/**
 * `env` finds the programs that came with the packages.
 * @typedef {Omit<import('../cluster.js').Cluster, 'nodes'> & {
 *   nodes: [GaleraNode, GaleraNode, GaleraNode],
 *   env: NodeJS.ProcessEnv,
 * }} GaleraCluster
 */

/**
 * Starts three Galera nodes and HAProxy on loopback. They end with this process at the latest.
 * @returns {Promise<GaleraCluster>}
 */
export async function startGaleraCluster() {
  const supervisor = await startSupervisor();
  try {
    const programs = await preparePrograms(supervisor);
    const port = distinctPorts();
    const members = [];
    while (members.length < 3) {
      members.push({
        sql: await port(),
        group: await port(),
        ist: await port(),
        sst: await port(),
      });
    }
    /** @type {GaleraNode[]} */
    const nodes = [];
    for (const [index, ports] of members.entries()) {
      progress(`Starting Galera node ${index + 1} of ${members.length}`);
      const node = new GaleraNode(programs, await programs.makeDir(`node-${index + 1}`), ports);
      await node.configure(index + 1, members);
      await (index === 0 ? node.bootstrap() : node.start());
      nodes.push(node);
    }
    return {
      nodes: /** @type {GaleraCluster['nodes']} */ (nodes),
      proxy: await startHaproxy(programs, nodes, await port()),
      primary: () => findPrimary(nodes),
      isolate: (node) => node.isolate(),
      env: programs.env,
      stop: () => supervisor.close(),
    };
  } catch (error) {
    await supervisor.close();
    throw error;
  }
}
