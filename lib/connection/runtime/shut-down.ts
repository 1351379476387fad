import { settlesByWallClock } from '../../support/timing/within.js';
import type { Runtime } from './runtime.js';

async function drainAll(runtimes: readonly Runtime[]): Promise<void> {
  // Work on one database can reach into another that had already gone quiet.
  do await Promise.all(runtimes.map(({ gate }) => gate.drain()));
  while (!runtimes.every(({ gate }) => gate.isIdle));
}

/** Refuses new work, lets running work finish, and closes each database by its own deadline. */
export async function shutDown(runtimes: readonly Runtime[]): Promise<void> {
  const drained = drainAll(runtimes);
  await Promise.all(
    runtimes.map(async (runtime) => {
      await settlesByWallClock(drained, runtime.settings.shutdownTimeoutMs);
      await runtime.close();
    }),
  );
}
