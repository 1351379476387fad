import { join } from 'node:path';
import { findExecutable } from '../../tools/server/commands.js';
import {
  canUnpackPackages,
  freePort,
  startSupervisor,
  unpackPackages,
} from '../../tools/server/index.js';

const installed = findExecutable(['redis-server', 'valkey-server']);

export const canStartRedis = installed !== undefined || canUnpackPackages();

async function findRedis() {
  if (installed) return { binary: installed, env: {} };
  const { root, env } = await unpackPackages(['redis-server', 'redis-tools']);
  return { binary: join(root, 'usr/bin/redis-server'), env };
}

/** A real Redis on a free loopback port, which keeps its data over a restart. The test stops it. */
export async function startRedis() {
  const { binary, env } = await findRedis();
  const supervisor = await startSupervisor();
  const port = await freePort();
  const launch = async () => {
    const address = ['--bind', '127.0.0.1', '--port', String(port)];
    const storage = ['--dir', supervisor.dir, '--save', '', '--appendonly', 'yes'];
    const child = await supervisor.spawn(binary, [...address, ...storage], { env });
    await child.waitUntil(async () => {
      if (!child.output().includes('Ready to accept connections')) throw new Error('Not yet.');
    });
    return child;
  };
  let child = await launch().catch(async (error) => {
    await supervisor.close();
    throw error;
  });
  return {
    url: `redis://127.0.0.1:${port}`,
    kill: () => child.kill(),
    start: async () => {
      child = await launch();
    },
    /** Its sockets stay open, and nothing answers. */
    freeze: () => process.kill(child.pid, 'SIGSTOP'),
    thaw: () => process.kill(child.pid, 'SIGCONT'),
    stop: () => supervisor.close(),
  };
}
