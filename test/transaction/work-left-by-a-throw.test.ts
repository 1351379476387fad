import { setImmediate } from 'node:timers/promises';
import { type Kysely, sql } from 'kysely';
import { Propagation, TransactionAbortedError, TransactionClosedError } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import {
  deferred,
  type Harness,
  lockAccount,
  rejection,
  type Schema,
  startApp,
} from '../support/harness.js';

type Db = Kysely<Schema>;
type Owner = (app: Harness, work: (db: Db) => Promise<unknown>) => Promise<unknown>;
const note = (db: Db, text: string) => db.insertInto('note').values({ text }).execute();
const read = (db: Db) => sql`select 1`.execute(db);
const nested = { propagation: Propagation.Nested };

const UNITS: Record<string, Owner> = {
  'a unit of work': ({ uow, db }, work) => uow.run(() => work(db)),
  'a joining one': ({ uow, db }, work) => uow.run(() => uow.run(() => work(db))),
  'a nested one': ({ uow, db }, work) => uow.run(() => uow.run(() => work(db), nested)),
};
const EXPLICIT: Record<string, Owner> = {
  'db.transaction()': ({ db }, work) => db.transaction().execute(work),
  'a joined db.transaction()': ({ uow, db }, work) => uow.run(() => db.transaction().execute(work)),
};

it.each(Object.entries({ ...UNITS, ...EXPLICIT }))(
  'runs the statements that %s has accepted before it rolls back',
  async (_, own) => {
    const app = await startApp();
    for (const awaitsFirst of [false, true]) {
      let started!: Promise<unknown>[];
      const owner = own(app, async (db) => {
        started = [read(db), note(db, 'a'), read(db), note(db, 'b')];
        if (awaitsFirst) await started[0];
        throw new RangeError('not found');
      });
      await expect(owner).rejects.toThrow(RangeError);
      await Promise.all(started);
    }
    expect([await app.stored(), app.pool.stats().inUse]).toEqual([[], 0]);
  },
);

it.each(Object.entries(UNITS))('runs their next steps too, in %s', async (_, own) => {
  const app = await startApp();
  const steps = async (db: Db) => {
    await Promise.resolve();
    await read(db);
    await note(db, 'a');
    await app.uow.run(() => note(db, 'b'));
    await app.uow.run(() => note(db, 'c'), nested);
  };
  let started!: Promise<unknown>;
  const owner = own(app, async (db) => {
    started = Promise.all([steps(db), app.uow.run(() => steps(db))]);
    throw new RangeError('not found');
  });
  await expect(owner).rejects.toThrow(RangeError);
  await started;
  expect(await app.stored()).toEqual([]);
});

it('runs the steps of a sibling of the method that threw', async () => {
  const { uow, db, stored } = await startApp();
  let sibling!: Promise<unknown>;
  const owner = uow.run(async () => {
    sibling = note(db, 'a').then(() => note(db, 'b'));
    await uow.run(() => Promise.reject(new RangeError('not found')));
  });
  await expect(owner).rejects.toThrow(RangeError);
  await sibling;
  expect(await stored()).toEqual([]);
});

it('rolls a savepoint back before the commit, although nobody waits for it', async () => {
  const { uow, write, stored } = await startApp();
  const failing = () =>
    uow.run(async () => {
      void write('undone').then(() => write('undone'));
      throw new RangeError('no');
    }, nested);
  await uow.run(async () => {
    await write('kept');
    await Promise.all([Promise.reject(new Error('first')), failing()]).catch(() => {});
  });
  expect(await stored()).toEqual(['kept']);
});

it('still refuses the next statement of a method that caught the error', async () => {
  const { uow, write } = await startApp();
  const owner = uow.run(async () => {
    await rejection(uow.run(() => Promise.reject(new Error('no'))));
    expect(await rejection(write('a'))).toBeInstanceOf(TransactionAbortedError);
  });
  await expect(owner).rejects.toThrow(TransactionAbortedError);
});

it('gives up on work that is slow, never ends, or comes later', async () => {
  const { uow, add, write, database, stored, pool } = await startApp();
  await lockAccount(database, 1);
  const later = deferred();
  const leftovers = [
    () => add(1, 1),
    async () => {
      for (;;) await write('again');
    },
    () => later.promise.then(() => write('late')),
  ];
  const refusals: Promise<unknown>[] = [];
  const owners = leftovers.map((leftover) =>
    uow.run(async () => {
      await write('undone');
      refusals.push(rejection(leftover()));
      await setImmediate();
      throw new RangeError('no');
    }),
  );
  for (const error of await Promise.all(owners.map(rejection))) {
    expect(error).toBeInstanceOf(RangeError);
  }
  later.resolve();
  for (const error of await Promise.all(refusals)) {
    expect(error).toBeInstanceOf(TransactionClosedError);
  }
  expect([await stored(), pool.stats().inUse]).toEqual([[], 0]);
});
