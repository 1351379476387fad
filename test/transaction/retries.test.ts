import { Readable } from 'node:stream';
import { sql } from 'kysely';
import {
  ConnectionError,
  DeadlockError,
  LockTimeoutError,
  OutcomeUnknownError,
  Propagation,
  TransactionClosedError,
} from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { DEADLOCK, deferred, lockAccount, rejection, startApp } from '../support/harness.js';

const isMysql57 = process.env.SHARED_SERVER_VERSION?.startsWith('5.7');
const quickly = { retry: { maxAttempts: 3, initialDelayMs: 1 } };

describe('a query outside a transaction', () => {
  it.each(['before', 'after'] as const)(
    'is retried if it only reads, cut %s it ran',
    async (when) => {
      const { value, proxy } = await startApp();
      proxy.inject({ match: /count/, when, fault: 'reset' });
      expect(await value('select count(*) from account')).toBe(5);
    },
  );

  it.each(["insert into note (text) values ('x')", "select jot('x')", "call jot_down('x')"])(
    'has an unknown outcome if cut in flight: %s',
    async (text) => {
      const { value, proxy, database, stored } = await startApp();
      await database.admin(
        'create function jot(t text) returns int deterministic begin insert into note (text) values (t); return 1; end',
      );
      await database.admin('create procedure jot_down(t text) insert into note (text) values (t)');
      proxy.inject({ match: /'x'/, when: 'after', fault: 'reset' });

      await expect(value(text)).rejects.toThrow(OutcomeUnknownError);
      await expect.poll(stored).toEqual(['x']);
    },
  );

  it('is retried, even a write, if its connection died before it was sent', async () => {
    const { uow, write, stored, proxy } = await startApp({ pool: { max: 1 } });
    await uow.run(() => write('unit'));
    proxy.inject({ match: /autocommit = 1/, when: 'after', fault: 'reset' });
    await write('lone');
    expect(await stored()).toEqual(['unit', 'lone']);
  });

  it('is retried after a deadlock, unless it is a procedure that may have committed a part', async () => {
    const { db, write, stored, proxy } = await startApp();
    proxy.inject({ match: /'a'/, when: 'before', fault: DEADLOCK });
    await write('a');
    expect(await stored()).toEqual(['a']);

    proxy.inject({ match: /^call/, when: 'before', fault: DEADLOCK });
    await expect(sql`call anything()`.execute(db)).rejects.toThrow(DeadlockError);
  });

  it.skipIf(isMysql57)('is not retried after NOWAIT', async () => {
    const { value, database, events } = await startApp();
    await lockAccount(database, 1);
    await expect(value('select 1 from account for update nowait')).rejects.toMatchObject({
      kind: 'lock-timeout',
      transient: false,
    });
    expect(events('retry')).toEqual([]);
  });

  it('gives up with the fault itself after maxAttempts', async () => {
    const { value, proxy } = await startApp(quickly);
    const cut = proxy.inject({ match: /count/, when: 'before', fault: 'reset', times: 99 });
    await expect(value('select count(*) from account')).rejects.toThrow(ConnectionError);
    expect(cut.count).toBe(3);
  });
});

describe('a transaction', () => {
  it('is not retried for its own error, unless isTransient says so', async () => {
    const { uow } = await startApp(quickly);
    const work = vi.fn(() => Promise.reject(new RangeError('mine')));
    await rejection(uow.run(work));
    expect(work).toHaveBeenCalledOnce();

    await rejection(
      uow.run(work, { retry: { isTransient: (error) => error instanceof RangeError } }),
    );
    expect(work).toHaveBeenCalledTimes(4);
  });

  it('is not retried after preventRetry, even from an inner transaction', async () => {
    const { uow, write, proxy } = await startApp();
    proxy.inject({ match: /'a'/, when: 'before', fault: DEADLOCK });
    const inner = () => uow.run(() => uow.preventRetry(), { propagation: Propagation.RequiresNew });
    await expect(uow.run(() => inner().then(() => write('a')))).rejects.toThrow(DeadlockError);
  });

  it('starts no retry past deadlineMs', async () => {
    const { uow, write, proxy } = await startApp({
      retry: { maxAttempts: 1_000, initialDelayMs: 40, deadlineMs: 100 },
    });
    const deadlock = proxy.inject({ match: /'a'/, when: 'before', fault: DEADLOCK, times: 1_000 });
    await expect(uow.run(() => write('a'))).rejects.toThrow(DeadlockError);
    expect(deadlock.count).toBeLessThanOrEqual(2);
  });

  it.each(Object.values(Propagation).filter((each) => each !== 'never'))(
    'shares one budget with a %s transaction inside',
    async (propagation) => {
      const { uow, write, proxy } = await startApp(quickly);
      const deadlock = proxy.inject({ match: /'a'/, when: 'before', fault: DEADLOCK, times: 99 });
      await rejection(uow.run(() => uow.run(() => write('a'), { propagation })));
      expect(deadlock.count).toBe(3);
    },
  );

  it.each([Propagation.RequiresNew, Propagation.NotSupported])(
    'is not retried once a %s transaction inside has committed',
    async (propagation) => {
      const { uow, write, stored, proxy } = await startApp();
      proxy.inject({ match: /'outer'/, when: 'before', fault: DEADLOCK });
      const unit = uow.run(() =>
        uow.run(() => write('inner'), { propagation }).then(() => write('outer')),
      );
      await expect(unit).rejects.toThrow(DeadlockError);
      expect(await stored()).toEqual(['inner']);
    },
  );

  it('is not retried once it has committed on another database', async () => {
    const [first, second] = [await startApp(), await startApp()];
    first.proxy.inject({ match: /'first'/, when: 'before', fault: DEADLOCK });
    await expect(
      first.uow.run(() => second.write('second').then(() => first.write('first'))),
    ).rejects.toThrow(DeadlockError);
    expect(await second.stored()).toEqual(['second']);
  });

  it('refuses an independent write that comes late from a retried attempt', async () => {
    const { uow, write, stored, proxy } = await startApp();
    proxy.inject({ match: /'main'/, when: 'before', fault: DEADLOCK });
    const later = deferred();
    const lateWrites: Promise<unknown>[] = [];
    await uow.run(() => {
      lateWrites.push(
        later.promise.then(() =>
          uow.run(() => write('audit'), { propagation: Propagation.RequiresNew }),
        ),
      );
      return write('main');
    });
    later.resolve();

    expect(await Promise.allSettled(lateWrites)).toMatchObject([
      { reason: expect.any(TransactionClosedError) },
      { status: 'fulfilled' },
    ]);
    expect(await stored()).toEqual(['main', 'audit']);
  });
});

it('gives the fault itself when isTransient throws', async () => {
  const { uow } = await startApp();
  const isTransient = () => {
    throw new Error('judge');
  };
  await expect(
    uow.run(() => Promise.reject(new Error('mine')), { retry: { isTransient } }),
  ).rejects.toThrow('mine');
});

it('keeps transactions on two databases apart while they nest in each other', async () => {
  const [first, second] = [await startApp(), await startApp()];
  const innermost = () =>
    first
      .write('first')
      .then(() => second.write('second'))
      .then(() => first.uow.setRollbackOnly());
  await first.uow.run(() =>
    second.uow.run(() => first.uow.run(innermost, { propagation: Propagation.Nested })),
  );
  expect([await first.stored(), await second.stored()]).toEqual([[], ['second']]);
});

it('retries each of many statements inside one attempt that a single fault has hit', async () => {
  const { uow, value, proxy } = await startApp(quickly);
  const texts = Array.from({ length: 10 }, (_, index) => `select ${index} as hit`);
  for (const text of texts) {
    proxy.inject({ match: (command) => command.sql === text, when: 'before', fault: 'reset' });
  }
  const reads = () => Promise.all(texts.map(value));
  expect(await uow.run(() => uow.run(reads, { propagation: Propagation.NotSupported }))).toEqual(
    texts.map((_, index) => index),
  );
});

it.each(['outside', 'inside'])(
  'does not retry LOAD DATA LOCAL %s a transaction, as its stream is used up',
  async (where) => {
    const stream = Readable.from([Buffer.from('1\t5\n')]);
    const { uow, value, database, events } = await startApp({
      connection: { infileStreamFactory: () => stream },
      onConnect: (connection) => connection.query('set innodb_lock_wait_timeout = 1'),
    });
    // MySQL has it off by default. It stays on, as test files share the server.
    await database.admin('set global local_infile = 1');
    await lockAccount(database, 1);
    const load = () => value("load data local infile 'rows' replace into table account");
    await expect(where === 'inside' ? uow.run(load) : load()).rejects.toThrow(LockTimeoutError);
    expect(events('retry')).toEqual([]);
  },
);
