import { PoolOverloadError } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { startApp } from '../../support/harness.js';
import { holdConnection } from './hold-connection.js';

it(
  'refuses 100,000 callers past maxWaiting before any connection comes free',
  { timeout: 120_000 },
  async () => {
    const harness = await startApp({
      pool: { max: 1, maxWaiting: 100, acquireTimeoutMs: 120_000 },
      transactions: { timeoutMs: 0 },
    });
    const release = await holdConnection(harness);
    const query = harness.db.selectFrom('account').select('id').compile();
    let refused = 0;
    const calls = Array.from({ length: 100_000 }, () =>
      harness.db
        .executeQuery(query)
        .catch((error) => (refused += Number(error instanceof PoolOverloadError))),
    );
    await calls.at(-1);
    expect([refused, harness.pool.stats().waiting]).toEqual([99_900, 100]);
    await release();
    await Promise.all(calls);
    expect(refused).toBe(99_900);
  },
);
