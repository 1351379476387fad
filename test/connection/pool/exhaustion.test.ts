import { PoolTimeoutError, Propagation } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { barrier, rejection, startApp } from '../../support/harness.js';
import { holdConnection } from './hold-connection.js';

it('rejects a waiter with the counts, and does not retry', async () => {
  const harness = await startApp({ pool: { max: 1, acquireTimeoutMs: 300 } });
  const release = await holdConnection(harness);
  const error = await rejection(harness.uow.run(() => harness.write('a')));
  expect(error).toBeInstanceOf(PoolTimeoutError);
  expect(error.counts).toEqual({ total: 1, idle: 0, inUse: 1, waiting: 1, max: 1 });
  expect(error.message).toMatch(/"default".*300 ms/);
  expect(error.message).not.toMatch(/RequiresNew/);
  expect(harness.events('retry')).toEqual([]);
  await release();
});

it('keeps to one deadline while connections churn', async () => {
  const harness = await startApp({ pool: { max: 2, acquireTimeoutMs: 1_000 } });
  const release = await holdConnection(harness);
  const churn = harness.proxy.inject({
    match: /^show session/,
    when: 'after',
    fault: 'reset',
    times: 1_000,
  });
  await expect(harness.value('select 1')).rejects.toThrow(PoolTimeoutError);
  expect([churn.count > 1, harness.pool.stats().timeouts]).toEqual([true, 1]);
  await release();
});

it('names RequiresNew when that starves the pool', async () => {
  const { uow, write, warm, pool } = await startApp({ pool: { max: 2, acquireTimeoutMs: 1_000 } });
  await warm(2);
  const bothHold = barrier(2);
  const errors: Error[] = [];
  const transaction = () =>
    uow.run(async () => {
      await write('outer');
      await bothHold();
      await uow
        .run(() => write('inner'), { propagation: Propagation.RequiresNew })
        .catch((error) => errors.push(error));
    });
  // Either can be first in line, and the other may then get its connection or time out too.
  await Promise.all([transaction(), transaction()]);
  expect(errors[0]?.message).toMatch(/2 of the waiters.*RequiresNew/);
  expect(pool.stats().inUse).toBe(0);
});

it('warns once of a leak, naming the borrower', async () => {
  const harness = await startApp({ pool: { leakWarningMs: 50 } });
  const release = await holdConnection(harness);
  await expect.poll(() => harness.events('leak')).toHaveLength(1);
  expect(harness.events('leak')[0]!.stack).toContain('forgetfulBorrower');
  await release();
});

it('closes idle connections down to min, and replaces old ones', async () => {
  const idling = await startApp({ pool: { min: 2, idleTimeoutMs: 100 } });
  await idling.warm(5);
  await expect.poll(() => idling.pool.stats()).toMatchObject({ total: 2, closed: 3 });

  const ageing = await startApp({ pool: { maxLifetimeMs: 100 } });
  await expect.poll(() => ageing.pool.stats().opened).toBeGreaterThan(1);
  expect(ageing.events('connection-closed')[0]).toMatchObject({ reason: 'expired' });
});
