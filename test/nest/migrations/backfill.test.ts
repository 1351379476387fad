import { Logger } from '@nestjs/common';
import { type Kysely, sql } from 'kysely';
import {
  ConnectionError,
  DatabaseConfigError,
  OutcomeUnknownError,
  PropagationError,
} from 'nestjs-steady-mysql';
import { backfill, Migrations } from 'nestjs-steady-mysql/migrations';
import { describe, expect, it, vi } from 'vitest';
import type { TestDatabase } from '../../support/database.js';
import {
  DEADLOCK,
  prepareDatabase,
  prepareDeadlock,
  rejection,
  type Schema,
  startApp,
} from '../../support/harness.js';
import { LOSSY_TEXT } from '../../support/lossy-text.js';
import { providerOf } from './support.js';

/** Not safe to retry, so a batch that is committed twice shows. */
const addCent = (db: Kysely<Schema>, { keys }: { keys: number[] }) =>
  db
    .updateTable('account')
    .set((e) => ({ cents: e('cents', '+', 1) }))
    .where('id', 'in', keys)
    .execute();

const walk = { table: 'account', key: 'id', batchSize: 2, pauseMs: 0, run: addCent } as const;

const added = async (database: TestDatabase) =>
  (await database.admin('select cents from account order by id')).map((row) => row.cents - 1_000);

/** Runs `work` on the app's instance, or on the one that a migration is given. */
async function startFor(place: string) {
  let work: (db: Kysely<any>) => Promise<unknown>;
  const up = (db: Kysely<unknown>) => work(db).then(() => {});
  const harness = await startApp({ migrations: { provider: providerOf({ fill: { up } }) } });
  const within = (given: (db: Kysely<Schema>) => Promise<unknown>) => {
    work = given;
    return place === 'a migration' ? harness.app.get(Migrations).latest() : given(harness.db);
  };
  return { ...harness, within };
}

describe('backfill', () => {
  it('commits each batch before it reports it, and ends at the highest key of its start', async () => {
    const { db, database } = await startApp();
    const seen: unknown[] = [];
    const result = await backfill(db, {
      ...walk,
      onProgress: async (progress) => {
        seen.push([progress, (await added(database)).filter(Boolean).length]);
        await database.admin('insert into account values (?, 1000)', [100 + progress.batches]);
      },
    });
    expect(seen).toEqual([
      [{ batches: 1, rows: 2, lastKey: 2 }, 2],
      [{ batches: 2, rows: 4, lastKey: 4 }, 4],
      [result, 5],
    ]);
    expect(result).toEqual({ batches: 3, rows: 5, lastKey: 5 });
  });

  it('stops in its pause at a signal, and resumes', async () => {
    const { db, database } = await startApp();
    const stop = new AbortController();
    let after: number | undefined;
    const stopped = backfill(db, {
      ...walk,
      pauseMs: 600_000,
      signal: stop.signal,
      onProgress: ({ lastKey }) => {
        after = lastKey;
        setTimeout(() => stop.abort('enough'), 200);
      },
    });
    expect(await rejection(stopped)).toBe('enough');
    expect(await added(database)).toEqual([1, 1, 0, 0, 0]);
    expect(await backfill(db, { ...walk, after })).toMatchObject({ rows: 3 });
    expect(await added(database)).toEqual([1, 1, 1, 1, 1]);
  });

  it('rolls back only the batch that fails', async () => {
    const { db, database } = await startApp();
    const run: typeof addCent = async (trx, batch) => {
      const result = await addCent(trx, batch);
      if (batch.keys.includes(3)) throw new Error('bad row');
      return result;
    };
    await expect(backfill(db, { ...walk, run })).rejects.toThrow('bad row');
    expect(await added(database)).toEqual([1, 1, 0, 0, 0]);
  });

  it.each(['the app', 'a migration'])('survives a real deadlock in %s', async (place) => {
    const { database, within } = await startFor(place);
    const { spring } = await prepareDeadlock(database);
    let sprung: Promise<void> | undefined;
    const run = vi.fn(async (trx: Kysely<Schema>, { keys }: { keys: number[] }) => {
      for (const key of keys) {
        await addCent(trx, { keys: [key] });
        sprung ??= spring();
      }
    });
    await within((db) => backfill(db, { ...walk, run }));
    await sprung;
    expect(run).toHaveBeenCalledTimes(4);
    expect(await added(database)).toEqual([1, 1, 1, 1, 1]);
  });

  it('retries a batch whose connection is lost, but not in a migration', async () => {
    const { db, database, proxy, within } = await startFor('a migration');
    const cut = () => proxy.inject({ match: /^update/, when: 'after', fault: 'reset' });
    cut();
    await backfill(db, walk);
    expect(await added(database)).toEqual([1, 1, 1, 1, 1]);

    cut();
    const run = vi.fn(addCent);
    const error = await rejection(within((own) => backfill(own, { ...walk, run })));
    expect(error.cause).toBeInstanceOf(ConnectionError);
    expect(run).toHaveBeenCalledOnce();
    expect(await added(database)).toEqual([1, 1, 1, 1, 1]);
  });

  it('stops at a COMMIT whose answer is lost', async () => {
    const { db, database, proxy } = await startApp();
    proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
    await expect(backfill(db, walk)).rejects.toThrow(OutcomeUnknownError);
    expect(await added(database)).toEqual([1, 1, 0, 0, 0]);
  });

  it('does not retry a batch that wrote past its transaction', async () => {
    const { db, write, stored, proxy } = await startApp();
    proxy.inject({ match: /^update/, when: 'before', fault: DEADLOCK });
    const run: typeof addCent = (trx, batch) => write('once').then(() => addCent(trx, batch));
    await expect(backfill(db, { ...walk, run })).rejects.toMatchObject({ kind: 'deadlock' });
    expect(await stored()).toEqual(['once']);
  });

  it('makes each batch a unit of work, given one', async () => {
    const { db, uow, database, write, stored, proxy } = await startApp({
      transactions: { verifyCommit: true },
    });
    proxy.inject({ match: /^update `account`/, when: 'before', fault: DEADLOCK });
    proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
    const run: typeof addCent = (trx, batch) =>
      write(batch.keys.join()).then(() => addCent(trx, batch));
    await backfill(db, { ...walk, run, uow });
    expect(await stored()).toEqual(['1,2', '3,4', '5']);
    expect(await added(database)).toEqual([1, 1, 1, 1, 1]);
  });

  it.each([
    ['int', []],
    ['int', ['-1', '0', '7']],
    [
      'bigint unsigned',
      ['1', '9007199254740992', '9007199254740993', '18446744073709551614', '18446744073709551615'],
    ],
    ['varchar(9)', ["''", "'a'", "'B'", "'o''c'", "'é?'"]],
    ['binary(2)', ['0x0000', '0x0027', '0xff00', '0xffff']],
  ])('visits each row once by a key of %s, %j', async (type, values) => {
    const { db, database } = await startApp();
    await database.admin(`create table item (\`key\` ${type} unique, visits int default 0)`);
    for (const value of values)
      await database.admin(`insert into item (\`key\`) values (${value})`);
    for (const batchSize of [1, 2, 3]) {
      await backfill(db as Kysely<any>, {
        table: 'item',
        key: 'key',
        batchSize,
        run: (trx, { keys }) =>
          trx
            .updateTable('item')
            .set({ visits: sql`visits + 1` })
            .where('key', 'in', keys)
            .execute(),
      });
    }
    const rows = await database.admin('select visits from item order by `key`');
    expect(rows.map((row) => row.visits)).toEqual(values.map(() => 3));
  });

  async function walkText(charset: string, column: string, values: string) {
    const { db, database } = await startApp({ connection: { charset } });
    await database.admin(`create table item (v varchar(9) charset ${column}, n int default 0)`);
    await database.admin(`insert into item (v) values ${values}`);
    const error = await backfill(db as Kysely<any>, {
      table: 'item',
      key: 'v',
      batchSize: 2,
      signal: AbortSignal.timeout(10_000),
      run: (trx, { keys }) =>
        trx
          .updateTable('item')
          .set({ n: sql`n + 1` })
          .where('v', 'in', keys)
          .execute(),
    }).then(
      () => undefined,
      (reason) => reason,
    );
    const rows = await database.admin('select n from item order by v');
    return { error, visits: rows.map(({ n }) => n).join('') };
  }

  it.each(LOSSY_TEXT)('stops before a key that a %s connection to %s changes', async (...setUp) => {
    const { error, visits } = await walkText(...setUp);
    expect(error).toBeInstanceOf(DatabaseConfigError);
    expect(error.message).toContain('use another key');
    expect(visits).toMatch(/^1*0+$/);
  });

  it.each([
    ['latin1', 'latin1', "('Ann'), ('€5'), ('Šárka'), ('?')"],
    ['utf8', 'utf8mb4', "('Ann'), ('Łukasz'), (''), ('?')"],
    ['utf8mb4', 'sjis', "('A'), ('あ'), ('表'), ('?')"],
    ['utf8mb4', 'utf16', "('A'), ('😀'), ('é'), ('?')"],
  ])('walks keys that a %s connection to %s keeps', async (...setUp) => {
    expect(await walkText(...setUp)).toEqual({ error: undefined, visits: '1111' });
  });

  it('hands over each DECIMAL key once, where a float would join them', async () => {
    const { db, database } = await startApp();
    const ids = ['1000000000000000001', '1000000000000000002', '1000000000000000003'];
    await database.admin('create table item (id decimal(20,0) primary key)');
    await database.admin(`insert into item values (${ids.join('), (')})`);
    for (const batchSize of [1, 2]) {
      const seen: unknown[] = [];
      const run = async (_: unknown, { keys }: { keys: unknown[] }) => seen.push(...keys);
      await backfill(db as Kysely<any>, { table: 'item', key: 'id', batchSize, run });
      expect(seen).toEqual(ids);
    }
  });

  it('walks the table of withSchema, not the one in the default database', async () => {
    const { db, database } = await startApp();
    const tenant = await prepareDatabase();
    await database.admin('grant all on ??.* to ?', [tenant.database.name, database.user]);
    await database.admin('delete from account where id > 2');
    expect(await backfill(db.withSchema(tenant.database.name), walk)).toMatchObject({ rows: 5 });
    expect([await added(tenant.database), await added(database)]).toEqual([
      [1, 1, 1, 1, 1],
      [0, 0],
    ]);
  });

  it('takes a mock of UnitOfWork', async () => {
    const { db, database } = await startApp();
    const uow = { run: vi.fn((work: () => unknown) => work()) };
    await backfill(db, { ...walk, uow: uow as never });
    expect(uow.run).toHaveBeenCalledTimes(3);
    expect(await added(database)).toEqual([1, 1, 1, 1, 1]);
  });

  it('warns that it skips rows whose key is NULL', async () => {
    const { db, database } = await startApp();
    await database.admin('alter table account add code int unique');
    using warn = vi.spyOn(Logger.prototype, 'warn');
    const byCode: any = { ...walk, key: 'code' };
    expect(await backfill(db, byCode)).toMatchObject({ rows: 0 });
    await database.admin('update account set code = id where id < 5');
    expect(await backfill(db, byCode)).toMatchObject({ rows: 4 });
    await database.admin('update account set code = id');
    expect(await backfill(db, byCode)).toMatchObject({ rows: 5 });
    expect(warn.mock.calls).toEqual(Array(2).fill([expect.stringContaining('"code" is NULL')]));
  });

  it('refuses bad options, a key of dates, and a transaction around it', async () => {
    const { db, uow, database } = await startApp();
    const bad = { table: 'account', key: 'id', batchSize: 0, pause: 1, after: NaN };
    expect((await rejection(backfill(db, bad as never))).problems).toEqual([
      expect.stringContaining('backfill.batchSize'),
      expect.stringContaining('did you mean "pauseMs"'),
      expect.stringContaining('backfill.after'),
      'backfill.run is required',
    ]);
    await database.admin('create table tick (at datetime(6) primary key) select now(6) as at');
    await expect(
      backfill(db as Kysely<any>, { table: 'tick', key: 'at', run: async () => {} }),
    ).rejects.toThrow(DatabaseConfigError);
    const other = await startApp();
    await expect(backfill(db, { ...walk, uow: other.uow })).rejects.toThrow(/another database/);
    await expect(uow.run(() => backfill(db, walk))).rejects.toThrow(PropagationError);
    await expect(db.transaction().execute((trx) => backfill(trx, walk))).rejects.toThrow(
      PropagationError,
    );
    expect(await added(database)).toEqual([0, 0, 0, 0, 0]);
  });
});
