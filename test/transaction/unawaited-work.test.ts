import { setImmediate } from 'node:timers/promises';
import { type Kysely, sql } from 'kysely';
import { Propagation, TransactionAbortedError, TransactionClosedError } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { deferred, type Harness, rejection, type Schema, startApp } from '../support/harness.js';

type Db = Kysely<Schema>;
const ignore = () => {};
const note = (db: Db, text: string) => db.insertInto('note').values({ text }).execute();

const STATEMENTS: Record<string, (db: Db) => Promise<unknown>> = {
  'a write': (db) => note(db, 'credit'),
  'a read': (db) => db.selectFrom('account').selectAll().execute(),
  'a locking read': (db) => db.selectFrom('account').selectAll().forUpdate().execute(),
  'a stream': (db) => db.selectFrom('account').selectAll().stream().next(),
  'a SET': (db) => sql`set @x = 1`.execute(db),
  'a value that cannot be bound': (db) => sql`select ${Number.NaN}`.execute(db),
};
const CALLS: Record<string, (app: Harness) => unknown> = {
  'a joining unit of work': ({ uow }) => uow.run(ignore),
  'a nested unit of work': ({ uow }) => uow.run(ignore, { propagation: Propagation.Nested }),
  'db.transaction()': ({ db }) => db.transaction().execute(async () => {}),
  'a hook': ({ uow }) => uow.afterCommit(ignore),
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
  'rolls %s back if the statement after an un-awaited debit is refused',
  async (_, own) => {
    const app = await startApp();
    for (const [name, step] of Object.entries(STATEMENTS)) {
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

it('rolls back if the call after an un-awaited debit is refused', async () => {
  const app = await startApp();
  for (const [name, step] of Object.entries(CALLS)) {
    const owner = app.uow.run(() => {
      app
        .write('debit')
        .then(() => step(app))
        .catch(ignore);
    });
    await expect(owner, name).rejects.toThrow(TransactionAbortedError);
  }
  expect(await app.stored()).toEqual([]);
});

it('rolls back if an un-awaited read fails after a write', async () => {
  const { uow, write, value, stored } = await startApp();
  const owner = uow.run(async () => {
    await write('debit');
    value('select nothing from account').catch(ignore);
  });
  await expect(owner).rejects.toThrow(TransactionAbortedError);
  expect(await stored()).toEqual([]);
});

it('rolls back if the work of a nested unit goes on after that has returned', async () => {
  const { uow, write, stored } = await startApp();
  const later = deferred();
  const owner = uow.run(async () => {
    const { credit } = await uow.run(
      () => ({
        credit: write('debit')
          .then(() => later.promise)
          .then(() => write('credit')),
      }),
      { propagation: Propagation.Nested },
    );
    later.resolve();
    await credit.catch(ignore);
  });
  await expect(owner).rejects.toThrow(TransactionAbortedError);
  expect(await stored()).toEqual([]);
});

it('resolves if un-awaited work is refused and nothing was written', async () => {
  const { uow, value } = await startApp();
  const { refusal } = await uow.run(() => ({
    refusal: rejection(value('select 1').then(() => value('select 2'))),
  }));
  expect(await refusal).toBeInstanceOf(TransactionClosedError);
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
