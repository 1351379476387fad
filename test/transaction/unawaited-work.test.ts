import { setImmediate } from 'node:timers/promises';
import { type Kysely, sql } from 'kysely';
import { Propagation, TransactionAbortedError, TransactionClosedError } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { deferred, type Harness, rejection, type Schema, startApp } from '../support/harness.js';

type Db = Kysely<Schema>;
const ignore = () => {};
const note = (db: Db, text: string) => db.insertInto('note').values({ text }).execute();

const WRITES: Record<string, (db: Db) => Promise<unknown>> = {
  'a write': (db) => note(db, 'credit'),
  'a write with a value that cannot be bound': (db) => note(db, Number.NaN as never),
};
const READS: Record<string, (db: Db) => Promise<unknown>> = {
  'a read': (db) => db.selectFrom('account').selectAll().execute(),
  'a locking read': (db) => db.selectFrom('account').selectAll().forUpdate().execute(),
  'a stream': async (db) => {
    for await (const row of db.selectFrom('account').selectAll().stream())
      expect(row).toBeDefined();
  },
  'a SET': (db) => sql`set @x = 1`.execute(db),
};
const HARMLESS_CALLS: Record<string, (app: Harness) => unknown> = {
  'a joining unit of work': ({ uow, value }) => uow.run(() => value('select 1')),
  'a nested unit of work': ({ uow, value }) =>
    uow.run(() => value('select 1'), { propagation: Propagation.Nested }),
  'db.transaction()': ({ db }) => db.transaction().execute(async () => {}),
  afterCommit: ({ uow }) => uow.afterCommit(ignore),
};
const CALLS_THAT_COUNT: Record<string, (app: Harness) => unknown> = {
  'a unit of work that writes': ({ uow, write }) => uow.run(() => write('credit')),
  beforeCommit: ({ uow }) => uow.beforeCommit(ignore),
  setRollbackOnly: ({ uow }) => uow.setRollbackOnly(),
};

async function controlled(db: Db, work: (trx: Db) => void) {
  const trx = await db.startTransaction().execute();
  work(trx);
  await trx
    .commit()
    .execute()
    .catch(async (error) => {
      await trx.rollback().execute();
      throw error;
    });
}

const OWNERS: Record<string, (app: Harness, work: (db: Db) => void) => Promise<unknown>> = {
  'a unit of work': ({ uow, db }, work) => uow.run(() => work(db)),
  'a nested unit of work': ({ uow, db }, work) =>
    uow.run(() => uow.run(() => work(db), { propagation: Propagation.Nested })),
  'db.transaction()': ({ db }, work) => db.transaction().execute(async (trx) => work(trx)),
  'db.startTransaction()': ({ db }, work) => controlled(db, work),
  'a joined db.transaction()': ({ uow, db }, work) =>
    uow.run(() => db.transaction().execute(async (trx) => work(trx))),
  'a joined db.startTransaction()': ({ uow, db }, work) => uow.run(() => controlled(db, work)),
};

it.each(Object.entries(OWNERS))(
  'rolls %s back if a write follows an un-awaited debit',
  async (_, own) => {
    const app = await startApp();
    for (const [name, step] of Object.entries(WRITES)) {
      const owner = own(app, (db) => {
        note(db, 'debit')
          .then(() => step(db))
          .catch(ignore);
      });
      await expect(owner, name).rejects.toThrow(TransactionAbortedError);
    }
    expect([await app.stored(), app.pool.stats().inUse]).toEqual([[], 0]);

    await own(app, (db) => void note(db, 'whole'));
    expect(await app.stored()).toEqual(['whole']);
  },
);

it.each(Object.entries(OWNERS))(
  'has %s serve the reads after an un-awaited debit, but not a write after those',
  async (_, own) => {
    const app = await startApp();
    for (const [name, read] of Object.entries(READS)) {
      let reading!: Promise<unknown>;
      await own(app, (db) => void (reading = note(db, name).then(() => read(db))));
      await reading;
      const owner = own(app, (db) => {
        note(db, 'debit')
          .then(() => read(db))
          .then(() => note(db, 'credit'))
          .catch(ignore);
      });
      await expect(owner, name).rejects.toThrow(TransactionAbortedError);
    }
    expect(await app.stored()).toEqual(Object.keys(READS));
  },
);

it('rolls back only for a late call that would have changed the outcome', async () => {
  const app = await startApp();
  for (const [name, step] of Object.entries(CALLS_THAT_COUNT)) {
    const owner = app.uow.run(() => {
      app
        .write('debit')
        .then(() => step(app))
        .catch(ignore);
    });
    await expect(owner, name).rejects.toThrow(TransactionAbortedError);
  }
  for (const [name, step] of Object.entries(HARMLESS_CALLS)) {
    await app.uow.run(() => void app.write(name).then(() => step(app)));
  }
  expect(await app.stored()).toEqual(Object.keys(HARMLESS_CALLS));
});

it('commits although a read that lost a race fails', async () => {
  const { uow, write, value, stored } = await startApp();
  const losers = [
    () => value('select nothing from account'),
    () => uow.run(() => value('select 1').then(() => Promise.reject(new Error('not found')))),
  ];
  for (const loser of losers) {
    await uow.run(async () => {
      await write('kept');
      await Promise.race([loser(), Promise.resolve()]);
    });
  }
  expect(await stored()).toEqual(['kept', 'kept']);
});

it('rolls back for a write after a stream that was open at the return', async () => {
  const { uow, db, write, stored } = await startApp();
  const owner = uow.run(async () => {
    await write('debit');
    READS['a stream']!(db)
      .then(() => write('credit'))
      .catch(ignore);
  });
  await expect(owner).rejects.toThrow(TransactionAbortedError);
  expect(await stored()).toEqual([]);
});

it('has a joined db.transaction() wait for its statements in a nested unit', async () => {
  const { uow, db, stored } = await startApp();
  const transfer = (trx: Db) => {
    note(trx, 'debit')
      .then(() => note(trx, 'credit'))
      .catch(ignore);
  };
  const owner = uow.run(async () => {
    await db
      .transaction()
      .execute((trx) => uow.run(() => transfer(trx), { propagation: Propagation.Nested }));
    await sql`select 1`.execute(db);
  });
  await expect(owner).rejects.toThrow(TransactionAbortedError);
  expect(await stored()).toEqual([]);
});

it('stops serving reads that never end, and commits', async () => {
  const { uow, write, value, stored } = await startApp();
  const poll = async () => {
    for (;;) await value('select sleep(0.05)');
  };
  const { refusals } = await uow.run(async () => {
    await write('kept');
    return { refusals: Promise.all([rejection(poll()), rejection(poll())]) };
  });
  for (const refusal of await refusals) expect(refusal).toBeInstanceOf(TransactionClosedError);
  expect(await stored()).toEqual(['kept']);
});

it.each([false, true])(
  'lets a read from a timer fail alone (verifyCommit: %s)',
  async (verifyCommit) => {
    const { uow, write, value, stored } = await startApp();
    const { refusal } = await uow.run(
      async () => {
        await write('kept');
        return { refusal: rejection(setImmediate().then(() => value('select 1'))) };
      },
      { verifyCommit },
    );
    expect(await refusal).toBeInstanceOf(TransactionClosedError);
    expect(await stored()).toEqual(['kept']);
  },
);

it('lets a statement past a late savepoint whose reads were cut off', async () => {
  const { uow, write, value, stored } = await startApp({ transactions: { timeoutMs: 10_000 } });
  const poll = async () => {
    for (;;) await value('select sleep(0.05)');
  };
  const { waiting } = await uow.run(async () => {
    await write('kept');
    uow.run(poll, { propagation: Propagation.Nested }).catch(ignore);
    return { waiting: value('select 1') };
  });
  expect([await waiting, await stored()]).toEqual([1, ['kept']]);
});

it('gives the work that a nested unit has left to the transaction around it', async () => {
  const { uow, write, stored } = await startApp();
  const transfer = async () => {
    const later = deferred();
    const { credit } = await uow.run(
      () => ({
        credit: write('debit')
          .then(() => later.promise)
          .then(() => write('credit')),
      }),
      { propagation: Propagation.Nested },
    );
    later.resolve();
    await credit;
  };
  await uow.run(() => transfer().then(() => uow.setRollbackOnly()));
  await uow.run(transfer);
  expect(await stored()).toEqual(['debit', 'credit']);
});

it('never commits a write by itself that comes while db.transaction() rolls back', async () => {
  const { db, stored } = await startApp();
  for (let steps = 0; steps < 30; steps++) {
    const lateWrite = async (trx: Db) => {
      for (let step = 0; step < steps; step++) await Promise.resolve();
      await note(trx, `after ${steps} steps`);
    };
    let late!: Promise<unknown>;
    await rejection(
      db.transaction().execute(async (trx) => {
        late = lateWrite(trx).catch(ignore);
        throw new Error('no');
      }),
    );
    await late;
  }
  expect(await stored()).toEqual([]);
});

it('gives a true answer if db.connection() returns while a transaction on it commits', async () => {
  const { db, stored, proxy } = await startApp();
  const held = proxy.inject({ match: /^commit/, when: 'after', fault: 'hold' });
  let transaction!: Promise<unknown>;
  const returned = deferred();
  const outer = db.connection().execute(async (connection) => {
    transaction = connection.transaction().execute((trx) => note(trx, 'a'));
    await expect.poll(() => held.count).toBe(1);
    returned.resolve();
  });
  await returned.promise;
  await setImmediate();
  held.release();
  await Promise.all([outer, transaction]);
  expect(await stored()).toEqual(['a']);
});
