import { sql } from 'kysely';
import {
  DatabaseConfigError,
  Propagation,
  ReadOnlyError,
  StatementRefusedError,
  TransactionClosedError,
  UniqueViolationError,
} from 'nestjs-steady-mysql';
import { beginTestTransaction, injectFault, withRollback } from 'nestjs-steady-mysql/testing';
import { describe, expect, it } from 'vitest';
import { flavour } from '../../support/database.js';
import { deferred, prepareDeadlock, rejection, startApp } from '../../support/harness.js';
import { startInTransaction } from './support.js';

const { Nested, NotSupported, RequiresNew } = Propagation;
const oops = new Error('oops');

describe('a test transaction', () => {
  it('shows the app its writes, stores none, and hands the pool back', async () => {
    const { uow, db, write, seen, stored, transaction } = await startInTransaction();
    await write('single');
    await uow.run(() => write('unit'));
    await db
      .transaction()
      .execute((trx) => trx.insertInto('note').values({ text: 'trx' }).execute());
    expect(await seen()).toEqual(['single', 'unit', 'trx']);
    expect(await stored()).toEqual([]);

    await transaction.rollback();
    await write('afterwards');
    expect(await stored()).toEqual(['afterwards']);
  });

  it('undoes only the transaction that fails, and fires the hooks', async () => {
    const { uow, write, add, db, seen } = await startInTransaction();
    const calls: string[] = [];
    const unit = (name: string, then: () => unknown) =>
      uow.run(async () => {
        await write(name);
        uow.afterCommit(() => calls.push(`${name} committed`));
        uow.afterRollback(() => calls.push(`${name} rolled back`));
        await then();
      });
    await unit('kept', () => add(1, 1));
    const duplicate = () => db.insertInto('account').values({ id: 1, cents: 0 }).execute();
    await expect(unit('undone', duplicate)).rejects.toThrow(UniqueViolationError);
    expect(calls).toEqual(['kept committed', 'undone rolled back']);
    expect(await seen()).toEqual(['kept']);
  });

  it('keeps what RequiresNew and NotSupported wrote, ids too, when the outer transaction fails', async () => {
    const { uow, write, value, seen } = await startInTransaction();
    let auditId: bigint | undefined;
    const outer = uow.run(async () => {
      await write('outer');
      await uow.run(
        () =>
          uow.run(async () => ([{ insertId: auditId }] = (await write('audit')) as any), {
            propagation: RequiresNew,
          }),
        { propagation: RequiresNew },
      );
      await uow.run(() => write('log'), { propagation: NotSupported });
      throw oops;
    });
    await expect(outer).rejects.toBe(oops);
    expect(await seen()).toEqual(['audit', 'log']);
    expect(await value("select id from note where text = 'audit'")).toBe(Number(auditId));
  });

  it.each(['null', '50'])('gives a new id to the row after one of id %s was kept', async (id) => {
    const { uow, write, value, seen } = await startInTransaction();
    const outer = uow.run(async () => {
      await write('outer');
      await uow.run(() => value(`insert into note values (${id}, 'audit')`), {
        propagation: RequiresNew,
      });
      throw oops;
    });
    await expect(outer).rejects.toBe(oops);
    await write('next');
    expect(await seen()).toEqual(['audit', 'next']);
  });

  it("keeps an inner transaction's savepoints apart from the outer one's", async () => {
    const { uow, write, seen } = await startInTransaction();
    await uow.run(async () => {
      const nested = async () => {
        await write('undone');
        await uow.run(() => uow.run(() => write('inner'), { propagation: Nested }), {
          propagation: RequiresNew,
        });
        throw oops;
      };
      await expect(uow.run(nested, { propagation: Nested })).rejects.toBe(oops);
    });
    expect(await seen()).toEqual(['inner']);
  });

  it("runs Kysely's savepoints, connections and streams", async () => {
    const { db, write, seen, stored } = await startInTransaction();
    const trx = await db.startTransaction().execute();
    await trx.insertInto('note').values({ text: 'kept' }).execute();
    const saved = await trx.savepoint('here').execute();
    await saved.insertInto('note').values({ text: 'undone' }).execute();
    await saved.rollbackToSavepoint('here').execute();
    await saved.releaseSavepoint('here').execute();
    await trx.commit().execute();
    await db.connection().execute(async (connection) => {
      await connection.insertInto('note').values({ text: 'pinned' }).execute();
      await write('beside');
    });
    const rows = db.selectFrom('account').select('id').where('id', '<', 4).orderBy('id').stream(2);
    for await (const { id } of rows) await write(`row ${id}`);
    expect(await seen()).toEqual(['kept', 'pinned', 'beside', 'row 1', 'row 2', 'row 3']);
    expect(await stored()).toEqual([]);
  });

  it('refuses a write in a read-only transaction', async () => {
    const { uow, write } = await startInTransaction();
    await expect(uow.run(() => write('no'), { readOnly: true })).rejects.toThrow(ReadOnlyError);
  });

  it('honours an idempotency key, and forgets it with the test', async () => {
    const { app, uow, write, seen, transaction } = await startInTransaction();
    await seen();
    let runs = 0;
    const once = () => uow.run(() => write('paid').then(() => ++runs), { idempotencyKey: 'k' });
    expect(await Promise.all([once(), once()])).toEqual([1, 1]);
    expect(await seen()).toEqual(['paid']);
    await transaction.rollback();
    expect(await withRollback(app, once)).toBe(2);
  });

  it('outlasts a transaction that is aborted', async () => {
    const { uow, write, seen } = await startInTransaction();
    await write('before');
    const controller = new AbortController();
    const aborted = async () => {
      await write('undone');
      const running = write('in flight');
      controller.abort(oops);
      await running;
    };
    await expect(uow.run(aborted, { signal: controller.signal })).rejects.toBe(oops);
    expect(await seen()).toEqual(['before']);
  });

  it('rolls back when the test throws', async () => {
    const { app, write, value } = await startApp();
    const test = () => write('undone').then(() => Promise.reject(oops));
    await expect(withRollback(app, test)).rejects.toBe(oops);
    expect(await value('select count(*) from note')).toBe(0);
  });
});

describe('a temporary table', () => {
  const CREATE = 'create temporary table scratch select text from note';
  const refusesItInXa = flavour === 'mysql' && !process.env.SHARED_SERVER_VERSION!.startsWith('5.');

  it('works after other writes and inside a transaction, and goes with the test', async () => {
    const { app, uow, write, value, seen, stored, transaction } = await startInTransaction();
    await rejection(uow.run(() => write('undone').then(() => Promise.reject(oops))));
    const [{ insertId }] = (await write('before')) as any;
    const failing = uow.run(async () => {
      await write('inside');
      await value(CREATE);
      expect(await value('select group_concat(text order by text) from scratch')).toBe(
        'before,inside',
      );
      throw oops;
    });
    await expect(failing).rejects.toBe(oops);
    expect(await seen()).toEqual(['before']);
    expect(await value('select id from note')).toBe(Number(insertId));

    await transaction.rollback();
    await withRollback(app, () => uow.run(() => value(CREATE)));
    expect(await stored()).toEqual([]);
  });

  it('works in a procedure', async () => {
    const { database, write, value, seen, stored } = await startInTransaction();
    await database.admin(`create procedure copy() begin
      insert into note (text) values ('called'); ${CREATE}; insert into note (text) select text from scratch; end`);
    await write('a');
    await value('call copy()');
    expect([await seen(), await stored()]).toEqual([['a', 'called', 'a', 'called'], []]);
  });

  it.runIf(refusesItInXa)('does not make MySQL write a MyISAM table twice', async () => {
    const { database, uow, value, write } = await startInTransaction();
    await database.admin('create table plain (id int) engine = myisam');
    await value('insert into plain values (1)');
    await expect(uow.run(() => value(CREATE))).rejects.toThrow(
      /Create the table before the first write/,
    );
    await expect(write('later')).rejects.toThrow(TransactionClosedError);
    expect(await database.admin('select id from plain')).toHaveLength(1);
  });
});

it.runIf(flavour === 'mariadb')('keeps an id that RETURNING gave under RequiresNew', async () => {
  const { uow, db, value } = await startInTransaction();
  const insert = db
    .insertInto('note')
    .values({ text: 'a' })
    .returning(sql`id`.as('id'));
  let id: unknown;
  const outer = uow.run(async () => {
    await value('select cents from account');
    ({ id } = await uow.run(() => insert.executeTakeFirstOrThrow(), { propagation: RequiresNew }));
    throw oops;
  });
  await expect(outer).rejects.toBe(oops);
  expect(await value('select id from note')).toBe(id);
});

describe("the test's data is never committed", () => {
  it.each(['create table t (id int)', 'truncate account', 'commit', 'set autocommit = 1'])(
    'by %s',
    async (text) => {
      const { db, write, seen, stored } = await startInTransaction();
      await write('mine');
      const run = db.connection().execute((connection) => sql.raw(text).execute(connection));
      await expect(run).rejects.toThrow(StatementRefusedError);
      expect([await seen(), await stored()]).toEqual([['mine'], []]);
    },
  );

  it.each(['commit', 'create table t (id int)'])('by a procedure that hides %s', async (body) => {
    const { database, value, write, seen, stored } = await startInTransaction();
    await database.admin(`create procedure hidden() begin ${body}; end`);
    await write('mine');
    expect(await rejection(value('call hidden()'))).toMatchObject({ errno: 1399 });
    expect([await seen(), await stored()]).toEqual([['mine'], []]);
  });

  it('on a server without XA', async () => {
    const { app, proxy, write, stored } = await startApp();
    const fault = { errno: 1235, sqlState: '42000', message: 'Not supported' };
    const refusal = proxy.inject({ match: /^xa start/, when: 'before', fault });
    await withRollback(app, () => write('mine'));
    expect([refusal.count, await stored()]).toEqual([1, []]);
  });

  it('after a real lost connection', async () => {
    const { proxy, write, stored } = await startInTransaction();
    proxy.inject({ match: /^insert/, when: 'after', fault: 'reset' });
    await expect(write('first')).rejects.toThrow(/test transaction is lost/);
    await expect(write('second')).rejects.toThrow(/test transaction is lost/);
    expect(await stored()).toEqual([]);
  });

  it('after a real deadlock', async () => {
    const { database, uow, add, write, stored } = await startInTransaction();
    const { spring } = await prepareDeadlock(database);
    await add(1, 1);
    const [error] = await Promise.all([rejection(uow.run(() => add(2, 1))), spring()]);
    expect(error.message).toMatch(/test transaction is lost.*Deadlock/);
    await expect(write('later')).rejects.toThrow(/test transaction is lost/);
    expect(await stored()).toEqual([]);
  });

  it('by a transaction that the test did not await', async () => {
    const { app, uow, pool, write, stored, transaction } = await startInTransaction();
    const waitsToRetry = deferred();
    pool.on('retry', () => waitsToRetry.resolve());
    injectFault(app, 'deadlock');
    const retry = { initialDelayMs: 5_000, maxDelayMs: 5_000 };
    const late = rejection(uow.run(() => write('late'), { retry }));
    await waitsToRetry.promise;
    await transaction.rollback();
    expect(await late).toBeInstanceOf(TransactionClosedError);
    expect(await stored()).toEqual([]);
  });
});

describe('mistakes', () => {
  it('explains work that waits for a transaction that waits for it', async () => {
    const { db, write } = await startInTransaction({ pool: { acquireTimeoutMs: 50 } });
    const mixed = db.transaction().execute(async (trx) => {
      await sql`select 1`.execute(trx);
      await write('through db');
    });
    await expect(mixed).rejects.toThrow(/db used in place of trx/);
  });

  it('refuses a second transaction, an unknown database and an unknown option', async () => {
    const { app } = await startInTransaction();
    await expect(beginTestTransaction(app)).rejects.toThrow(/already in a test transaction/);
    await expect(beginTestTransaction(app, { database: 'x' })).rejects.toThrow(/named "x"/);
    await expect(beginTestTransaction(app, { databse: 'x' } as any)).rejects.toThrow(/"database"/);
    await expect(beginTestTransaction(undefined as any)).rejects.toThrow(DatabaseConfigError);
  });
});
