import { sql } from 'kysely';
import {
  DeadlockError,
  LockTimeoutError,
  OutcomeUnknownError,
  Propagation,
  QueryError,
  StatementRefusedError,
  TransactionAbortedError,
  TransactionClosedError,
  UniqueViolationError,
} from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { canStartServers, startPrivateServer } from '../support/database.js';
import {
  DEADLOCK,
  deferred,
  lockAccount,
  prepareDeadlock,
  rejection,
  startApp,
  untilRunning,
} from '../support/harness.js';
import { onTestFinished } from 'vitest';

const ignore = () => {};

describe.each([{ explicitBegin: false }, { explicitBegin: true }])(
  'with explicitBegin $explicitBegin',
  (transactions) => {
    it('commits 500 clashing transfers of ten workers, each once', async () => {
      const { uow, add, write, stored, database, events } = await startApp({ transactions });
      const balances = [1000, 1000, 1000, 1000, 1000];
      const worker = async (index: number) => {
        for (let step = 0; step < 50; step++) {
          const from = (index + step) % 5;
          const to = (from + 1 + ((index * 7 + step) % 4)) % 5;
          await uow.run(async () => {
            await add(from + 1, -1);
            await add(to + 1, 1);
            await write(`${index}/${step}`);
          });
          balances[from]!--;
          balances[to]!++;
        }
      };
      await Promise.all(Array.from({ length: 10 }, (_, index) => worker(index)));

      const notes = await stored();
      expect([notes.length, new Set(notes).size]).toEqual([500, 500]);
      expect(
        (await database.admin('select cents from account order by id')).map((row) => row.cents),
      ).toEqual(balances);
      expect(events('retry').length).toBeGreaterThan(0);
    });

    it('retries a transaction that caught a real deadlock, and commits both of its writes', async () => {
      const { uow, add, write, stored, database } = await startApp({ transactions });
      const deadlock = await prepareDeadlock(database);
      const caught: unknown[] = [];
      let sprung: Promise<void> | undefined;

      await uow.run(async () => {
        await write('A');
        await add(1, 1);
        sprung ??= deadlock.spring();
        await add(2, 1).catch((error) => caught.push(error));
        await write('B');
      });
      await sprung;

      expect(caught).toEqual([expect.any(DeadlockError)]);
      expect(await stored()).toEqual(['A', 'B']);
    });

    it('reports a procedure that commits, even one that begins anew', async () => {
      const { uow, db, write, database, stored } = await startApp({ transactions });
      await database.admin(
        "create procedure sneaky() begin commit; start transaction; insert into note (text) values ('in'); end",
      );
      const work = vi.fn(async () => {
        await write('A');
        await sql`call sneaky()`.execute(db).catch(ignore);
        await write('B').catch(ignore);
      });

      await expect(uow.run(work)).rejects.toThrow(OutcomeUnknownError);
      expect(work).toHaveBeenCalledOnce();
      expect(await stored()).toEqual(['A']);
    });

    it('reports DDL that fails inside a procedure, which commits all the same', async () => {
      const { uow, db, write, database } = await startApp({ transactions });
      await database.admin('create procedure clash() create table note (id int)');
      const error = await rejection(
        uow.run(async () => {
          await write('A');
          await sql`call clash()`.execute(db);
        }),
      );
      expect(error).toBeInstanceOf(OutcomeUnknownError);
      expect(error.cause.errno).toBe(1050);
    });

    it('lets a well-behaved procedure take part', async () => {
      const { uow, db, database, stored } = await startApp({ transactions });
      await database.admin('create procedure fine(t text) insert into note (text) values (t)');
      await uow.run(() => sql`call fine('kept')`.execute(db));
      await rejection(
        uow.run(() =>
          sql`call fine('undone')`.execute(db).then(() => Promise.reject(new Error('no'))),
        ),
      );
      expect(await stored()).toEqual(['kept']);
    });
  },
);

describe('a transaction that is marked for rollback', () => {
  it('cannot commit, and names the first cause', async () => {
    const { uow, write, stored, proxy } = await startApp({ retry: false });
    proxy.inject({ match: /'B'/, when: 'before', fault: DEADLOCK });
    const error = await rejection(
      uow.run(async () => {
        await write('A');
        await write('B').catch(ignore);
      }),
    );
    expect(error).toBeInstanceOf(TransactionAbortedError);
    expect(error).toMatchObject({ transient: true, cause: expect.any(DeadlockError) });
    expect(await stored()).toEqual([]);
  });

  it('never sends the siblings that were queued behind the deadlock', async () => {
    const { uow, write, proxy } = await startApp({ retry: false });
    proxy.inject({ match: /'B'/, when: 'before', fault: DEADLOCK });
    await expect(uow.run(() => Promise.all(['A', 'B', 'C'].map(write)))).rejects.toThrow(
      DeadlockError,
    );
    expect(proxy.commands.filter(({ sql }) => sql?.includes("'C'"))).toEqual([]);
  });

  it('is retried though its code wrapped the transient error', async () => {
    const { uow, write, stored, proxy } = await startApp();
    proxy.inject({ match: /'A'/, when: 'before', fault: DEADLOCK });
    await uow.run(() => write('A').catch(() => Promise.reject(new Error('wrapped'))));
    expect(await stored()).toEqual(['A']);
  });

  it('comes of a lock wait timeout that was caught, unless a nested transaction took it', async () => {
    const { uow, write, add, stored, database } = await startApp({
      retry: false,
      onConnect: (connection) => connection.query('set innodb_lock_wait_timeout = 1'),
    });
    await lockAccount(database, 1);
    const around = (text: string, blocked: () => Promise<unknown>) =>
      uow.run(async () => {
        await write(text);
        await expect(blocked()).rejects.toThrow(LockTimeoutError);
      });

    await Promise.all([
      expect(around('plain', () => add(1, 1))).rejects.toThrow(TransactionAbortedError),
      around('nested', () => uow.run(() => add(1, 1), { propagation: Propagation.Nested })),
    ]);
    expect(await stored()).toEqual(['nested']);
  });

  it.skipIf(!canStartServers)(
    'comes of any error after which the server has rolled back',
    async () => {
      const server = await startPrivateServer({ args: ['--innodb-rollback-on-timeout=1'] });
      onTestFinished(() => server.stop());
      const { uow, write, add, stored, database } = await startApp({}, { server });
      await lockAccount(database, 1);

      const error = await rejection(
        uow.run(
          async () => {
            await write('A');
            await add(1, 1).catch(ignore);
            await write('B');
          },
          { lockTimeoutMs: 1 },
        ),
      );

      expect(error.cause).toBeInstanceOf(LockTimeoutError);
      expect(await stored()).toEqual([]);
    },
  );

  it('does not come of an error that undid only its statement', async () => {
    const { uow, db, write, stored } = await startApp();
    await uow.run(async () => {
      await write('A');
      await expect(db.insertInto('account').values({ id: 1, cents: 0 }).execute()).rejects.toThrow(
        UniqueViolationError,
      );
      await expect(sql`selec 1`.execute(db)).rejects.toThrow(QueryError);
      await write('B');
    });
    expect(await stored()).toEqual(['A', 'B']);
  });
});

describe('a statement that would end the transaction', () => {
  it.each([
    'create table t (id int)',
    '/* x */ TRUNCATE note',
    'commit',
    'begin',
    'set autocommit = 1',
    'lock tables note write',
  ])('is refused beforehand: %s', async (text) => {
    const { uow, db, write, stored } = await startApp();
    const unit = uow.run(async () => {
      await write('A');
      await sql.raw(text).execute(db);
    });
    await expect(unit).rejects.toThrow(StatementRefusedError);
    expect(await stored()).toEqual([]);
  });
});

describe('work that was not awaited', () => {
  it.each(['throws', 'returns'])(
    'is refused after its transaction %s, also through a joining transaction',
    async (ending) => {
      const { uow, write, stored } = await startApp();
      const later = deferred();
      const late: Promise<unknown>[] = [];
      await uow
        .run(() => {
          late.push(later.promise.then(() => write('plain')));
          late.push(later.promise.then(() => uow.run(() => write('joining'))));
          late.push(later.promise.then(() => uow.afterCommit(ignore)));
          if (ending === 'throws') throw new Error('no');
        })
        .catch(ignore);
      later.resolve();

      for (const error of await Promise.all(late.map(rejection))) {
        expect(error).toBeInstanceOf(TransactionClosedError);
        expect(error.message).toMatch(/afterCommit.*RequiresNew.*NotSupported/);
      }
      expect(await stored()).toEqual([]);
    },
  );

  it.each([Propagation.RequiresNew, Propagation.NotSupported])(
    'gets out by %s',
    async (propagation) => {
      const { uow, write, stored } = await startApp();
      const later = deferred();
      const { late } = await uow.run(() => ({
        late: later.promise.then(() => uow.run(() => write('out'), { propagation })),
      }));
      later.resolve();
      await late;
      expect(await stored()).toEqual(['out']);
    },
  );

  it('is committed with the transaction if it was already on its way', async () => {
    const { uow, write, stored } = await startApp();
    await uow.run(() => {
      void write('A');
      void uow.run(() => write('B'));
    });
    expect(await stored()).toEqual(['A', 'B']);
  });

  it('rolls the transaction back if it fails after the transaction has returned', async () => {
    const { uow, db, write, stored } = await startApp();
    const error = await rejection(
      uow.run(async () => {
        await write('A');
        db.insertInto('account').values({ id: 1, cents: 0 }).execute().catch(ignore);
      }),
    );
    expect(error.cause).toBeInstanceOf(UniqueViolationError);
    expect(await stored()).toEqual([]);
  });

  it('rolls the transaction back if only its first half got in', async () => {
    const { uow, write, stored } = await startApp();
    const unit = uow.run(() => {
      write('first')
        .then(() => write('second'))
        .catch(ignore);
    });
    await expect(unit).rejects.toThrow(/await that work/);
    expect(await stored()).toEqual([]);
  });

  it.each([Propagation.Required, Propagation.Nested])(
    'rolls the transaction back if a %s transaction is halfway',
    async (propagation) => {
      const { uow, write, stored, pool } = await startApp();
      const [halfway, later] = [deferred(), deferred()];
      let inner!: Promise<unknown>;
      const unit = uow.run(async () => {
        inner = rejection(
          uow.run(
            async () => {
              await write('first');
              halfway.resolve();
              await later.promise;
              await write('second');
            },
            { propagation },
          ),
        );
        await halfway.promise;
      });

      await expect(unit).rejects.toThrow(TransactionAbortedError);
      later.resolve();
      expect(await inner).toBeInstanceOf(TransactionClosedError);
      expect([await stored(), pool.stats().inUse]).toEqual([[], 0]);
    },
  );

  it('does not hold up the rollback while it waits for a lock', async () => {
    const { uow, add, database, pool } = await startApp();
    await lockAccount(database, 1);
    let blocked!: Promise<unknown>;
    const unit = uow.run(async () => {
      blocked = rejection(add(1, 1));
      await untilRunning(database, /account/);
      throw new Error('mine');
    });
    await expect(unit).rejects.toThrow('mine');
    expect(await blocked).toBeInstanceOf(TransactionClosedError);
    expect(pool.stats().inUse).toBe(0);
  });
});

describe('a failure of BEGIN, COMMIT or ROLLBACK', () => {
  const broken = { errno: 1041, sqlState: 'HY000', message: 'Out of resources' };

  it.each([
    { match: /^begin/, explicitBegin: true },
    { match: /autocommit = 0/, explicitBegin: false },
  ])('gives the first cause: $match', async ({ match, explicitBegin }) => {
    const { uow, write, stored, proxy, pool } = await startApp({ transactions: { explicitBegin } });
    proxy.inject({ match, when: 'before', fault: broken });
    await expect(uow.run(() => write('A'))).rejects.toMatchObject({ errno: 1041 });
    expect(pool.stats().inUse).toBe(0);
    await uow.run(() => write('B'));
    expect(await stored()).toEqual(['B']);
  });

  it('retries after a conflict at COMMIT, on the same connection', async () => {
    const { uow, write, stored, proxy, pool } = await startApp();
    proxy.inject({ match: /^commit/, when: 'before', fault: DEADLOCK });
    await uow.run(() => write('A'));
    expect([await stored(), pool.stats().opened]).toEqual([['A'], 1]);
  });

  it('calls any other error at COMMIT an unknown outcome', async () => {
    const { uow, write, proxy, pool } = await startApp();
    proxy.inject({ match: /^commit/, when: 'before', fault: broken });
    await expect(uow.run(() => write('A'))).rejects.toMatchObject({
      kind: 'outcome-unknown',
      cause: { errno: 1041 },
    });
    expect(pool.stats().inUse).toBe(0);
  });

  it.each(['reset', 'silence', broken] as const)(
    "keeps the caller's error when ROLLBACK meets %o",
    async (fault) => {
      const { uow, db, write, stored, proxy, pool, database } = await startApp({
        queryTimeoutMs: 1_500,
      });
      const mine = new Error('mine');
      proxy.inject({ match: /^rollback/, when: 'before', fault, times: 2 });

      const outcomes = await Promise.all([
        rejection(uow.run(() => write('A').then(() => Promise.reject(mine)))),
        rejection(
          db.transaction().execute((trx) =>
            trx
              .insertInto('note')
              .values({ text: 'A' })
              .execute()
              .then(() => Promise.reject(mine)),
          ),
        ),
      ]);

      expect(outcomes).toEqual([mine, mine]);
      expect(pool.stats().inUse).toBe(0);
      await uow.run(() => write('B'));
      expect(await database.admin('select text from note for update')).toHaveLength(1);
      expect(await stored()).toEqual(['B']);
    },
  );
});

it.each([
  /^savepoint steady_level/,
  /^rollback to/,
  /^show session status/,
  /^savepoint steady_guard/,
  /^show warnings/,
])('retries the whole transaction when the connection is lost at %s', async (match) => {
  const { uow, db, write, stored, proxy, database } = await startApp();
  await database.admin("create procedure jot() insert into note (text) values ('called')");
  const cut = proxy.inject({ match, when: 'after', fault: 'reset' });
  const duplicate = () => db.insertInto('account').values({ id: 1, cents: 0 }).execute();

  await uow.run(async () => {
    await write('outer');
    await uow
      .run(() => write('undone').then(duplicate), { propagation: Propagation.Nested })
      .catch(ignore);
    await sql`call jot()`.execute(db).catch(ignore);
  });
  expect([cut.count, await stored()]).toEqual([1, ['outer', 'called']]);
});
