import { expect, it } from 'vitest';
import { hasSkipLocked } from './support.js';
import { prepareWorkers } from './worker-processes.js';

const PATIENT = { timeout: 60_000 };

it('has each effect once, with workers that are killed and paused past their lease', async () => {
  const { start, underLoad, added, database, stored, rows } = await prepareWorkers();
  const { url } = database;
  const workers = await Promise.all([1, 2, 3].map(() => start({ url })));
  const takeovers = () =>
    workers.reduce((sum, { output }) => sum + output().split('The lease ran out').length - 1, 0);
  const carryOn = async () => {
    const goal = (await stored()).length + 100;
    await expect.poll(async () => (await stored()).length, PATIENT).toBeGreaterThan(goal);
  };

  await underLoad(async () => {
    for (const round of [0, 1, 2]) {
      const [killed, paused] = workers.slice(round);
      await carryOn();
      process.kill(paused!.pid, 'SIGSTOP');
      // Without SKIP LOCKED, a worker that is paused with a message locked holds up its topic.
      await new Promise((resolve) => setTimeout(resolve, 1_500));
      if (hasSkipLocked) await carryOn();
      process.kill(paused!.pid, 'SIGCONT');
      await carryOn();
      await killed!.kill('SIGKILL');
      workers.push(await start({ url }));
    }
  });

  await expect.poll(rows, PATIENT).toEqual([]);
  expect((await stored()).sort()).toEqual(added.sort());
  expect(takeovers()).toBeGreaterThan(0);
  await Promise.all(workers.slice(3).map((worker) => worker.kill('SIGTERM')));
}, 300_000);

it('keeps a message that kills its process as dead, and handles those beside it', async () => {
  const { spawn, add, added, outbox, database, stored, rows } = await prepareWorkers();
  await add(4);
  const id = await outbox.add('note', 'poison');
  const retry = { maxAttempts: 5, initialDelayMs: 200 };
  let [worker, deaths] = [await spawn({ url: database.url }, retry), 0];

  await expect
    .poll(
      async () => {
        if (!worker.isRunning()) [worker] = [await spawn({ url: database.url }, retry), deaths++];
        return rows();
      },
      { timeout: 120_000, interval: 50 },
    )
    .toMatchObject([{ id, dead: 1, error: expect.stringContaining('the process died') }]);

  expect(deaths).toBe(5);
  expect((await stored()).sort()).toEqual(added);
}, 300_000);
