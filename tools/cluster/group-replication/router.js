import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { unpackUnstablePackages } from '../../server/index.js';
import { distinctPorts, HOST } from '../cluster.js';

const PLUGINS = 'usr/lib/mysqlrouter/plugin';

/**
 * @typedef {object} Router
 * @property {number} port Leads to the first node that is alive, whether or not it is the primary.
 * @property {number[]} nodePorts One for each node, in their order.
 * @property {number} pid
 */

/**
 * Starts MySQL Router with static routes. As in a bootstrapped Router, it ends TLS itself and keeps
 * the server connections of clients that have left, for new clients.
 * @param {import('../../server/supervisor.js').Supervisor} supervisor
 * @param {import('./node.js').GroupNode[]} nodes
 * @returns {Promise<Router>}
 */
export async function startRouter(supervisor, nodes) {
  const root = await unpackUnstablePackages(
    ['mysql-router'],
    ['usr/bin/mysqlrouter'],
    ['usr/lib/mysql-router', PLUGINS],
  );
  const dataDir = (await nodes[0]?.query('select @@datadir as dataDir'))?.[0]?.dataDir;
  const lines = [
    '[DEFAULT]',
    `plugin_folder = ${join(root, PLUGINS)}`,
    `runtime_folder = ${supervisor.dir}`,
    `data_folder = ${supervisor.dir}`,
    'logging_folder =',
    'client_ssl_mode = PREFERRED',
    `client_ssl_cert = ${join(dataDir, 'server-cert.pem')}`,
    `client_ssl_key = ${join(dataDir, 'server-key.pem')}`,
    'server_ssl_mode = PREFERRED',
    'max_connect_errors = 1000000',
    '[connection_pool]',
    'max_idle_server_connections = 64',
  ];
  const nextPort = distinctPorts();
  const ports = [];
  for (const destinations of [nodes, ...nodes.map((node) => [node])]) {
    const port = await nextPort();
    ports.push(port);
    lines.push(
      `[routing:port_${port}]`,
      `bind_address = ${HOST}`,
      `bind_port = ${port}`,
      `destinations = ${destinations.map((node) => `${HOST}:${node.port}`).join()}`,
      'routing_strategy = first-available',
      'protocol = classic',
    );
  }
  const config = join(supervisor.dir, 'mysqlrouter.conf');
  await writeFile(config, `${lines.join('\n')}\n`);
  const router = await supervisor.spawn(join(root, 'usr/bin/mysqlrouter'), ['--config', config]);
  for (const port of ports) {
    await router.waitUntil(async () => {
      await (await createConnection({ host: HOST, port, user: 'root' })).end();
    });
  }
  const [port = 0, ...nodePorts] = ports;
  return { port, nodePorts, pid: router.pid };
}
