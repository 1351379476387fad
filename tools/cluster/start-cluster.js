import { progress } from '../server/commands.js';
import { freePort, startSupervisor } from '../server/index.js';
import { GaleraNode } from './galera-node.js';
import { startHaproxy } from './haproxy.js';
import { preparePrograms } from './programs.js';

/**
 * @typedef {object} Cluster
 * @property {[GaleraNode, GaleraNode, GaleraNode]} nodes
 * @property {{ port: number, pid: number }} haproxy
 * @property {NodeJS.ProcessEnv} env Finds the programs that came with the packages.
 * @property {() => Promise<void>} stop
 */

/**
 * Starts three Galera nodes and HAProxy on loopback. They end with this process at the latest.
 * @returns {Promise<Cluster>}
 */
export async function startCluster() {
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
    const nodes = [];
    for (const [index, ports] of members.entries()) {
      progress(`Starting Galera node ${index + 1} of ${members.length}`);
      const node = new GaleraNode(programs, await programs.makeDir(`node-${index + 1}`), ports);
      await node.configure(index + 1, members);
      await (index === 0 ? node.bootstrap() : node.start());
      nodes.push(node);
    }
    return {
      nodes: /** @type {Cluster['nodes']} */ (nodes),
      haproxy: await startHaproxy(programs, nodes, await port()),
      env: programs.env,
      stop: () => supervisor.close(),
    };
  } catch (error) {
    await supervisor.close();
    throw error;
  }
}

/**
 * The ports are chosen before anything listens, so a free one may already be spoken for.
 * @returns {() => Promise<number>}
 */
function distinctPorts() {
  const taken = new Set();
  return async () => {
    for (;;) {
      const port = await freePort();
      if (taken.size < taken.add(port).size) return port;
    }
  };
}
