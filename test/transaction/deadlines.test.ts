import { getEventListeners } from 'node:events';
import { sql } from 'kysely';
import {
  LockTimeoutError,
  OutcomeUnknownError,
  QueryTimeoutError,
  TransactionTimeoutError,
  withQueryOptions,
} from 'nestjs-steady-mysql';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { canStartServers, startPrivateServer } from '../support/database.js';
import { connectDirectly } from '../support/suite-server.js';
import {
  DEADLOCK,
  deferred,
  lockAccount,
  rejection,
  runningStatements,
  startApp,
  untilRunning,
} from '../support/harness.js';

const full = { pool: { max: 1 } };
const briefly = <Result>(work: () => Result) => withQueryOptions({ timeoutMs: 300 }, work);

describe('the query timeout', () => {
  it('stops a read on the server though the pool is full, and is not retried', async () => {
    const { value, database, events } = await startApp({ ...full, queryTimeoutMs: 1_000 });
    await expect(value('select sleep(60)')).rejects.toThrow(QueryTimeoutError);
    await expect.poll(() => runningStatements(database)).toEqual([]);
    expect([await value('select 1'), events('retry')]).toEqual([1, []]);
  });

  it('stops a write outside a transaction that waits for a lock, so it is never applied', async () => {
    const { add, database } = await startApp(full);
    const lock = await lockAccount(database, 1);
    await expect(briefly(() => add(1, 5))).rejects.toThrow(QueryTimeoutError);
    await lock.release();
    expect(await database.admin('select cents from account where id = 1 for update')).toEqual([
      { cents: 1000 },
    ]);
  });

  it('stops a write that holds an emoji, which MySQL cannot put in its process table', async () => {
    const { value, database } = await startApp(full);
    const lock = await lockAccount(database, 1);
    const update = () => value("update account set cents = length('😁') where id = 1");
    await expect(briefly(update)).rejects.toThrow(QueryTimeoutError);
    await lock.release();
    expect(await database.admin('select cents from account where id = 1 for update')).toEqual([
      { cents: 1000 },
    ]);
  });

  it('calls a write outside a transaction unknown when the server does not say what became of it', async () => {
    const { write, proxy, stored, events } = await startApp();
    proxy.inject({ match: /'a'/, when: 'after', fault: 'silence' });
    const error = await rejection(briefly(() => write('a')));
    expect(error).toBeInstanceOf(OutcomeUnknownError);
    expect(error.cause).toBeInstanceOf(QueryTimeoutError);
    expect([await stored(), events('outcome-unknown').length]).toEqual([['a'], 1]);
  });

  it('reports success for a write outside a transaction that was committed before it could be stopped', async () => {
    const { write, proxy, stored } = await startApp();
    const answer = proxy.inject({ match: /'a'/, when: 'after', fault: 'hold' });
    const kill = proxy.inject({ match: /^kill/, when: 'after', fault: 'hold' });
    void kill.fired.then(() => [answer.release(), kill.release()]);
    await briefly(() => write('a'));
    expect([await stored(), kill.count]).toEqual([['a'], 1]);
  });

  it('marks a transaction for rollback, and frees its locks even behind a silent connection', async () => {
    const { uow, add, proxy, database } = await startApp(full);
    proxy.inject({ match: /cents.*7/, when: 'before', fault: 'silence' });
    const error = await rejection(
      uow.run(async () => {
        await add(1, 5);
        await briefly(() => add(2, 7)).catch(() => {});
      }),
    );
    expect(error.cause).toBeInstanceOf(QueryTimeoutError);
    expect(await database.admin('select cents from account where id = 1 for update')).toEqual([
      { cents: 1000 },
    ]);
  });

  it('can be disabled for one call', async () => {
    const { value } = await startApp({ queryTimeoutMs: 100 });
    expect(await withQueryOptions({ timeoutMs: 0 }, () => value('select sleep(0.3)'))).toBe(0);
    expect(() => withQueryOptions({ timeout: 5 } as never, () => {})).toThrow(/timeoutMs/);
  });
});

describe('the transaction timeout', () => {
  it('stops the running statement and rolls back', async () => {
    const { uow, write, value, stored, database } = await startApp(full);
    const work = vi.fn(() => write('a').then(() => value('select sleep(60)')));
    await expect(uow.run(work, { timeoutMs: 500 })).rejects.toThrow(TransactionTimeoutError);
    await expect.poll(() => runningStatements(database)).toEqual([]);
    expect([await stored(), work.mock.calls.length]).toEqual([[], 1]);
  });

  it('frees the caller and the connection while the code hangs on something else', async () => {
    const { uow, write, stored, pool } = await startApp({ transactions: { timeoutMs: 500 } });
    const later = deferred();
    let code!: Promise<unknown>;
    const unit = uow.run(
      () =>
        (code = write('a')
          .then(() => later.promise)
          .then(() => write('b'))),
    );
    await expect(unit).rejects.toThrow(TransactionTimeoutError);
    expect(pool.stats().inUse).toBe(0);
    later.resolve();
    await expect(code).rejects.toThrow(/ended|500 ms/);
    expect(await stored()).toEqual([]);
  });

  it('holds for a joining transaction, and for a forgotten startTransaction', async () => {
    const { uow, db, pool } = await startApp({ transactions: { timeoutMs: 500 } });
    const hang = () => new Promise(() => {});
    await expect(uow.run(() => uow.run(hang, { timeoutMs: 20 }), { timeoutMs: 0 })).rejects.toThrow(
      /20 ms/,
    );

    const trx = await db.startTransaction().execute();
    await trx.insertInto('note').values({ text: 'a' }).execute();
    await expect.poll(() => pool.stats().inUse).toBe(0);
    await expect(trx.commit().execute()).rejects.toThrow(TransactionTimeoutError);
  });
});

describe("the app's own blocked event loop counts only half", () => {
  const LIMIT_MS = 1_000;
  const block = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1_100);

  it('against a query that was not sent yet', async () => {
    const { value, write, stored, warm } = await startApp({ queryTimeoutMs: LIMIT_MS });
    await warm(2);
    const both = Promise.all([value('select sleep(0.05)'), write('a')]);
    block();
    expect([(await both)[0], await stored()]).toEqual([0, ['a']]);
  });

  it('against a wait for a connection, connecting or validation', async () => {
    const { value, pool } = await startApp({
      connection: { connectTimeout: LIMIT_MS },
      pool: { acquireTimeoutMs: LIMIT_MS, validationTimeoutMs: LIMIT_MS, validateAfterIdleMs: 0 },
    });
    const both = Promise.all([value('select sleep(0.05)'), value('select sleep(0.05)')]);
    block();
    await both;
    expect(pool.stats()).toMatchObject({ timeouts: 0, connectFailures: 0, validationFailures: 0 });
  });

  it('against COMMIT', async () => {
    const { uow, write, proxy, stored } = await startApp({ queryTimeoutMs: LIMIT_MS });
    const commit = proxy.inject({ match: /^commit/, when: 'before', fault: 'hold' });
    void commit.fired.then(block).then(commit.release);
    await uow.run(() => write('a'));
    expect(await stored()).toEqual(['a']);
  });

  /** How many blocks of 200 ms, back to back, pass until `work` ends. Load only makes them fewer. */
  async function blocksDuring(work: () => Promise<unknown>) {
    let blocks = 0;
    const blocker = setInterval(() => {
      if (++blocks < 100) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    }, 1);
    await work().finally(() => clearInterval(blocker));
    return blocks;
  }

  it('so a limit ends within twice its length, however often the loop is blocked', async () => {
    const { value, uow } = await startApp();
    const limit = { timeoutMs: LIMIT_MS };
    const blocks = await blocksDuring(async () => {
      const errors = await Promise.all([
        rejection(withQueryOptions(limit, () => value('select sleep(60)'))),
        rejection(uow.run(() => new Promise(() => {}), limit)),
      ]);
      expect(errors.map(({ kind }) => kind)).toEqual(['query-timeout', 'transaction-timeout']);
    });
    expect(blocks).toBeLessThanOrEqual(11);
  });

  it('and in full against shutdownTimeoutMs', async () => {
    const { app, uow } = await startApp({ shutdownTimeoutMs: LIMIT_MS });
    const hanging = rejection(uow.run(() => new Promise(() => {})));
    expect(await blocksDuring(() => app.close())).toBeLessThanOrEqual(7);
    expect((await hanging).kind).toBe('pool-closed');
  });
});

describe('an AbortSignal', () => {
  const reason = new Error('stop');

  it('has one listener for any number of statements, stops all, and has none after', async () => {
    const { value } = await startApp(full);
    const controller = new AbortController();
    const { signal } = controller;
    const many = (text: string) =>
      withQueryOptions({ signal }, () => Array.from({ length: 20 }, () => value(text)));
    await Promise.all(many('select 1'));
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
    const outcomes = many('select sleep(60)').map(rejection);
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    controller.abort(reason);
    expect(await Promise.all(outcomes)).toEqual(Array(20).fill(reason));
  });

  it.each(['unit', 'statement', 'kysely'] as const)(
    'on a %s stops a blocked write',
    async (where) => {
      const { uow, db, add, database } = await startApp(full);
      const lock = await lockAccount(database, 1);
      const controller = new AbortController();
      const { signal } = controller;
      const outcome = rejection(
        {
          unit: () => uow.run(() => add(1, 5), { signal }),
          statement: () => withQueryOptions({ signal }, () => add(1, 5)),
          kysely: () => sql`update account set cents = 0 where id = 1`.execute(db, { signal }),
        }[where](),
      );
      await untilRunning(database, /account/);
      controller.abort(reason);

      expect(await outcome).toBe(reason);
      await expect.poll(() => runningStatements(database)).toEqual([]);
      await lock.release();
      expect(await database.admin('select cents from account where id = 1 for update')).toEqual([
        { cents: 1000 },
      ]);
    },
  );

  it('takes a waiter out of the queue, and keeps aborted work from starting', async () => {
    const { uow, write, pool, stored } = await startApp(full);
    const done = deferred();
    const holder = uow.run(() => write('holder').then(() => done.promise));
    const controller = new AbortController();
    const waiter = rejection(uow.run(() => write('waiter'), { signal: controller.signal }));
    expect(pool.stats().waiting).toBe(1);
    controller.abort(reason);
    expect([await waiter, pool.stats().waiting]).toEqual([reason, 0]);

    const work = vi.fn();
    await expect(uow.run(work, { signal: controller.signal })).rejects.toBe(reason);
    done.resolve();
    await holder;
    expect([await stored(), work.mock.calls]).toEqual([['holder'], []]);
  });

  it('ends the wait between attempts', async () => {
    const { uow, write, proxy, pool } = await startApp({ retry: { initialDelayMs: 600_000 } });
    proxy.inject({ match: /'a'/, when: 'before', fault: DEADLOCK });
    const controller = new AbortController();
    pool.on('retry', () => controller.abort(reason));
    await expect(uow.run(() => write('a'), { signal: controller.signal })).rejects.toBe(reason);
  });

  it('comes too late once COMMIT is sent', async () => {
    const { uow, write, proxy, stored } = await startApp();
    const commit = proxy.inject({ match: /^commit/, when: 'after', fault: 'hold' });
    const controller = new AbortController();
    const unit = uow.run(() => write('a'), { signal: controller.signal });
    await commit.fired;
    controller.abort(reason);
    commit.release();
    await unit;
    expect(await stored()).toEqual(['a']);
  });

  it.skipIf(!canStartServers)(
    "never kills the session that has the old one's id after a restart",
    async () => {
      const server = await startPrivateServer();
      onTestFinished(() => server.stop());
      const { uow, value, proxy, database, app } = await startApp({ pool: { min: 0 } }, { server });
      const controller = new AbortController();
      const learnedId = deferred<unknown>();
      const silence = proxy.inject({ match: /sleep/, when: 'before', fault: 'silence' });
      const unit = rejection(
        uow.run(
          async () => {
            learnedId.resolve(await value('select connection_id()'));
            await value('select sleep(60)');
          },
          { signal: controller.signal },
        ),
      );
      await silence.fired;

      await server.restart();
      const oldId = await learnedId.promise;
      let heir = await connectDirectly(database.url);
      while (heir.threadId < Number(oldId)) {
        await heir.end();
        heir = await connectDirectly(database.url);
      }
      expect(heir.threadId).toBe(oldId);
      proxy.clearLog();
      controller.abort(reason);
      await unit;
      await expect.poll(() => proxy.commands.map(({ type }) => type)).toContain('quit');
      await app.close();

      expect(proxy.commands.filter(({ sql }) => sql?.startsWith('kill'))).toEqual([]);
      await heir.ping();
      await heir.end();
    },
  );
});

describe.each([false, true])('lockTimeoutMs, with explicitBegin %s', (explicitBegin) => {
  it('limits its own transaction and no other, and is not retried', async () => {
    const { uow, add, value, database, events } = await startApp({
      ...full,
      transactions: { explicitBegin },
    });
    const limit = () =>
      value('select concat(@@innodb_lock_wait_timeout, "/", @@lock_wait_timeout)');
    const usual = await limit();
    await lockAccount(database, 1);

    await expect(uow.run(() => add(1, 5), { lockTimeoutMs: 200 })).rejects.toThrow(
      LockTimeoutError,
    );
    expect(events('retry')).toEqual([]);
    const seen = await uow.run(async () => [
      await limit(),
      await uow.run(limit, { lockTimeoutMs: 2_500 }),
      await limit(),
    ]);
    expect([...seen, await limit()]).toEqual([usual, '3/3', usual, usual]);
  });
});
