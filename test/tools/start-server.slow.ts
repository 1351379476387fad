import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { ServerOptions } from '../../tools/server/index.js';
import { canStartServers, createTestDatabase, startPrivateServer } from '../support/database.js';
import { tempDir } from './temp-dir.js';

const PARENT = `
  import { startServer } from '${new URL('../../tools/server/index.js', import.meta.url).href}';
  const { pid, socketPath } = await startServer({ flavour: process.env.TEST_SERVER_FLAVOUR || undefined });
  process.on('message', () => { throw new Error('crash'); });
  process.send({ pid, socketPath });
`;

async function start(options?: ServerOptions) {
  const server = await startPrivateServer(options);
  onTestFinished(() => server.stop());
  return server;
}

function isAlive(pid: number) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

describe.skipIf(!canStartServers)('startServer', () => {
  it('keeps committed rows through a kill and a restart, and leaves nothing once stopped', async () => {
    const server = await start();
    const database = await createTestDatabase(server);
    await database.admin('CREATE TABLE item (id INT)');
    await database.admin('INSERT INTO item VALUES (1)');

    await server.kill();
    expect(isAlive(server.pid)).toBe(false);
    await server.start();
    await database.admin('INSERT INTO item VALUES (2)');
    const { pid } = server;
    await server.restart();
    expect([isAlive(pid), isAlive(server.pid)]).toEqual([false, true]);
    expect(await database.admin('SELECT id FROM item')).toEqual([{ id: 1 }, { id: 2 }]);

    await server.stop();
    expect([isAlive(server.pid), existsSync(dirname(server.socketPath))]).toEqual([false, false]);
    await expect(server.start()).rejects.toThrow('stopped for good');
    await database.drop();
  });

  it('listens on loopback, and lets args override its defaults', async () => {
    const server = await start({ args: ['--innodb-flush-log-at-trx-commit=1'] });
    const database = await createTestDatabase(server);
    expect(
      await database.admin('SELECT @@bind_address AS host, @@innodb_flush_log_at_trx_commit AS n'),
    ).toEqual([{ host: '127.0.0.1', n: 1 }]);
  });

  it('keeps a data folder that it was given', async () => {
    const dataDir = tempDir();
    const first = await start({ dataDir });
    const { name } = await createTestDatabase(first);
    await first.stop();

    const second = await createTestDatabase(await start({ dataDir }));
    expect(await second.admin('SHOW DATABASES LIKE ?', [name])).toHaveLength(1);
  });

  it('leaves a folder of other files alone', async () => {
    const dataDir = tempDir();
    writeFileSync(join(dataDir, 'notes.txt'), '');
    await expect(start({ dataDir })).rejects.toThrow("neither empty nor a server's data folder");
    expect(readdirSync(dataDir)).toEqual(['notes.txt']);
  });

  it('quotes the log of a server that does not come up', async () => {
    await expect(start({ args: ['--no-such-option'] })).rejects.toThrow(/exited.*no-such-option/s);
  });

  it.each(['crash', 'SIGINT', 'SIGKILL'] as const)('goes with its parent on %s', async (end) => {
    const parent = spawn(process.execPath, ['--input-type=module', '-e', PARENT], {
      detached: true,
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    onTestFinished(() => void parent.kill('SIGKILL'));
    const [{ pid, socketPath }] = await once(parent, 'message');
    const traces = () => [isAlive(pid), existsSync(dirname(socketPath))];
    expect(traces()).toEqual([true, true]);

    // Signals go to the parent's whole group, as Ctrl-C does.
    if (end === 'crash') parent.send('crash');
    else process.kill(-parent.pid!, end);

    await expect.poll(traces).toEqual([false, false]);
  });
});
