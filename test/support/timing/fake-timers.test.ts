import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers';
import { afterEach, expect, it, vi } from 'vitest';

const toFake = [
  'setTimeout',
  'clearTimeout',
  'setInterval',
  'clearInterval',
  'setImmediate',
  'clearImmediate',
  'Date',
  'performance',
  'hrtime',
] as const;

const realTimers = { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate };

afterEach(() => {
  vi.useRealTimers();
  Object.assign(timers, realTimers);
  syncBuiltinESMExports();
});

// The first case loads the package, so the order matters.
it.each(['before', 'after'])(
  'timeouts and retries work with fake timers installed %s import',
  async () => {
    const realNow = Date.now();
    vi.useFakeTimers({ toFake: [...toFake], now: 0 });
    // Sinon fakes node:timers as well.
    Object.assign(timers, { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate });
    syncBuiltinESMExports();
    const { epochMs } = await import('../../../lib/support/timing/clock.js');
    const { QueryTimeoutError, PoolTimeoutError, withQueryOptions } =
      await import('nestjs-steady-mysql');
    const { DEADLOCK, startApp } = await import('../harness.js');
    const { uow, db, write, value, proxy, stored } = await startApp({
      pool: { max: 1, acquireTimeoutMs: 1_000 },
    });
    const slowly = () => withQueryOptions({ timeoutMs: 100 }, () => value('select sleep(60)'));

    proxy.inject({ match: /'a'/, when: 'before', fault: DEADLOCK });
    await uow.run(async () => {
      await write('a');
      vi.advanceTimersByTime(3_600_000);
    });
    expect(await stored()).toEqual(['a']);
    await db.transaction().execute(async (trx) => {
      await trx.selectFrom('note').selectAll().execute();
      await expect(value('select 1')).rejects.toThrow(PoolTimeoutError);
    });
    await expect(slowly()).rejects.toThrow(QueryTimeoutError);
    expect(epochMs()).toBeGreaterThanOrEqual(realNow);

    await withQueryOptions({ timeoutMs: 1_000 }, () => value('select 1'));
    vi.useRealTimers();
    await expect(slowly()).rejects.toThrow(QueryTimeoutError);
  },
);
