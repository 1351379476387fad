import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { HOST } from '../cluster.js';

/**
 * Starts HAProxy. It leads to the first node, and to the next that is alive while that is not.
 * @param {import('./programs.js').Programs} programs
 * @param {import('./node.js').GaleraNode[]} nodes
 * @param {number} port
 * @returns {Promise<{ port: number, pid: number }>}
 */
export async function startHaproxy(programs, nodes, port) {
  await nodes[0]?.query("create user 'haproxy'@'%'");
  const dir = await programs.makeDir('haproxy');
  const config = join(dir, 'haproxy.cfg');
  const lines = [
    'global',
    '  maxconn 200',
    'listen galera',
    `  bind ${HOST}:${port}`,
    '  mode tcp',
    '  timeout connect 2s',
    '  timeout client 5m',
    '  timeout server 5m',
    '  timeout check 5s',
    '  option mysql-check user haproxy post-41',
    '  default-server check inter 500ms fall 2 rise 2 on-marked-down shutdown-sessions',
    ...nodes.map(
      (node, index) => `  server node-${index + 1} ${HOST}:${node.port}${index ? ' backup' : ''}`,
    ),
  ];
  await writeFile(config, `${lines.join('\n')}\n`);
  const haproxy = await programs.spawn('usr/sbin/haproxy', ['-db', '-f', config], dir);
  await haproxy.waitUntil(async () => {
    await (await createConnection({ host: HOST, port, user: 'haproxy' })).end();
  });
  return { port, pid: haproxy.pid };
}
