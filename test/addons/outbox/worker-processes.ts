import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import type { DatabaseOptions } from 'nestjs-steady-mysql';
import type { OutboxOptions } from 'nestjs-steady-mysql/outbox';
import { expect, onTestFinished } from 'vitest';
import { startSupervisor } from '../../../tools/server/index.js';
import { buildBank } from '../../system/chaos/bank.js';
import { startOutbox } from './support.js';

const LEASE_MS = 500;

/** An app that only adds `note` messages, and a way to start processes that write those notes. */
export async function prepareWorkers(options: DatabaseOptions = {}, server?: { url: string }) {
  const app = await startOutbox({}, { worker: false }, options, { server });
  const supervisor = await startSupervisor();
  onTestFinished(supervisor.close);
  buildBank(supervisor);
  const entry = join(supervisor.dir, 'worker-process.js');
  copyFileSync(new URL('worker-process.js', import.meta.url), entry);

  const spawn = (database: DatabaseOptions, retry?: OutboxOptions['retry']) => {
    const outbox = {
      worker: { concurrency: 5, leaseMs: LEASE_MS, pollIntervalMs: 20 },
      retry: { initialDelayMs: 10, ...retry },
    };
    return supervisor.spawn(process.execPath, [entry, JSON.stringify({ database, outbox })]);
  };
  const added: string[] = [];
  const add = async (count: number) => {
    const texts = Array.from({ length: count }, (_, index) => String(added.length + index));
    await app.uow.run(() => Promise.all(texts.map((text) => app.outbox.add('note', text))));
    added.push(...texts);
  };

  return {
    ...app,
    added,
    add,
    spawn,
    start: async (database: DatabaseOptions) => {
      const worker = await spawn(database);
      await worker.waitUntil(async () => expect(worker.output()).toContain('Started.'));
      return worker;
    },
    /** Keeps a backlog for as long as `strike` runs. */
    underLoad: async (strike: () => Promise<void>) => {
      let isStriking = true;
      const adding = (async () => {
        while (isStriking && added.length < 100_000) {
          if ((await app.outbox.stats()).backlog < 100) await add(50);
          else await new Promise((resolve) => setTimeout(resolve, 20));
        }
      })();
      await Promise.all([strike().finally(() => (isStriking = false)), adding]);
    },
  };
}
