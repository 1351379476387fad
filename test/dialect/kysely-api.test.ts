import { CamelCasePlugin, Kysely, type LogEvent, sql } from 'kysely';
import {
  ConnectionError,
  createDialect,
  Propagation,
  TransactionAbortedError,
  UniqueViolationError,
} from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { DEADLOCK, prepareDatabase, rejection, type Schema, startApp } from '../support/harness.js';

const note = (db: Kysely<Schema>, text: string) => db.insertInto('note').values({ text }).execute();
const idOf = async (db: Kysely<Schema>) =>
  (await sql<{ id: number }>`select connection_id() as id`.execute(db)).rows[0]!.id;
const fail = () => Promise.reject(new Error('no'));

describe('outside a transaction', () => {
  it("gives Kysely's result shapes", async () => {
    const { db } = await startApp();
    expect(db).toBeInstanceOf(Kysely);
    expect(await note(db, 'a')).toMatchObject([{ insertId: 1n, numInsertedOrUpdatedRows: 1n }]);
    expect(await db.updateTable('account').set({ cents: 1000 }).execute()).toMatchObject([
      { numUpdatedRows: 5n, numChangedRows: 0n },
    ]);
    expect((await db.introspection.getTables()).map(({ name }) => name)).toEqual([
      'account',
      'note',
    ]);
  });

  it('runs transactions with savepoints', async () => {
    const { db, stored, pool } = await startApp();
    await rejection(db.transaction().execute((trx) => note(trx, 'undone').then(fail)));
    const trx = await db.startTransaction().setIsolationLevel('read committed').execute();
    await note(trx, 'kept');
    const marked = await trx.savepoint('odd`name').execute();
    await note(marked, 'undone');
    await marked.rollbackToSavepoint('odd`name').execute();
    await marked.releaseSavepoint('odd`name').execute();
    await trx.commit().execute();
    expect(await stored()).toEqual(['kept']);
    // Kysely does not wait for the connection to be returned.
    await expect.poll(() => pool.stats().inUse).toBe(0);
  });

  it('does not commit half of a db.transaction() after a caught deadlock', async () => {
    const { db, proxy, stored, pool } = await startApp();
    proxy.inject({ match: /'b'/, when: 'before', fault: DEADLOCK, times: 2 });
    const halves = (trx: Kysely<Schema>) =>
      note(trx, 'a').then(() => note(trx, 'b').catch(() => {}));
    await expect(db.transaction().execute(halves)).rejects.toThrow(TransactionAbortedError);

    const trx = await db.startTransaction().execute();
    await halves(trx);
    await expect(trx.commit().execute()).rejects.toThrow(TransactionAbortedError);
    expect([await stored(), pool.stats().inUse]).toEqual([[], 0]);
  });

  it('keeps db.connection() on one connection, and fails rather than change it', async () => {
    const { db, proxy, warm } = await startApp();
    await warm(3);
    await db.connection().execute(async (connection) => {
      const id = await connection.transaction().execute(idOf);
      expect(await idOf(db)).not.toBe(id);
      expect(await idOf(connection)).toBe(id);
      proxy.resetAll();
      await expect(idOf(connection)).rejects.toThrow(ConnectionError);
      await expect(idOf(connection)).rejects.toThrow(ConnectionError);
    });
  });
});

describe('inside a transaction', () => {
  it('joins by transaction(), startTransaction(), connection() and withPlugin()', async () => {
    const { db, uow, stored } = await startApp({ pool: { max: 1 } });
    const all = async () => {
      await db.transaction().execute((trx) =>
        uow.run(() => note(db, 'a').then(() => note(trx, 'b')), {
          propagation: Propagation.Nested,
        }),
      );
      const trx = await db.startTransaction().execute();
      await note(trx, 'c');
      await trx.commit().execute();
      await db.connection().execute((connection) => note(connection, 'd'));
      await note(db.withPlugin(new CamelCasePlugin()), 'e');
    };
    await rejection(uow.run(() => all().then(fail)));
    expect(await stored()).toEqual([]);
    await uow.run(all);
    expect(await stored()).toEqual(['a', 'b', 'c', 'd', 'e']);
  });

  it.each(['connection', 'transaction'] as const)(
    'lets a savepoint use db.%s() while a statement outside waits for it',
    async (block) => {
      const { db, uow, stored } = await startApp({ transactions: { timeoutMs: 10_000 } });
      const twice = (on: Kysely<Schema>) => note(on, 'a').then(() => note(on, 'b'));
      const both = (on: Kysely<Schema>) =>
        Promise.all([uow.run(() => twice(on), { propagation: Propagation.Nested }), note(on, 'c')]);
      await uow.run(() => db[block]().execute(both));
      expect(await stored()).toEqual(['a', 'b', 'c']);
    },
  );

  it('is marked for rollback by a db.transaction() that rolled back', async () => {
    const { db, uow, stored } = await startApp();
    const unit = uow.run(() =>
      db
        .transaction()
        .execute((trx) => note(trx, 'a').then(fail))
        .catch(() => {}),
    );
    await expect(unit).rejects.toThrow(TransactionAbortedError);
    expect(await stored()).toEqual([]);
  });
});

it('applies plugins and log, and survives a logger that throws', async () => {
  const logged: string[] = [];
  const log = (event: LogEvent) => {
    logged.push(`${event.level} ${event.query.sql}`);
    throw new Error('logger');
  };
  const { db } = await startApp({ kysely: { plugins: [new CamelCasePlugin()], log } });
  expect((await sql`select 1 as snake_case`.execute(db)).rows).toEqual([{ snakeCase: 1 }]);
  await expect(sql`nonsense`.execute(db)).rejects.toMatchObject({ errno: 1064 });
  expect(logged).toEqual(['query select 1 as snake_case', 'error nonsense']);
});

describe('an error', () => {
  it("keeps mysql2's fields, shows the caller's line, and holds no value", async () => {
    const { db, uow } = await startApp();
    async function openTwice() {
      await db.insertInto('account').values({ id: 1, cents: 987654 }).execute();
    }
    for (const error of [await rejection(openTwice()), await rejection(uow.run(openTwice))]) {
      expect(error).toBeInstanceOf(UniqueViolationError);
      expect(error).toMatchObject({
        name: 'UniqueViolationError',
        code: 'ER_DUP_ENTRY',
        errno: 1062,
        sqlState: '23000',
        transient: false,
      });
      expect(error.stack).toMatch(/openTwice.*kysely-api\.test\.ts/);
      expect(JSON.stringify([error, error.stack, error.cause])).not.toContain('987654');
    }
  });

  it('holds the values on request', async () => {
    const { db } = await startApp({ logging: { parameters: true } });
    await expect(
      db.insertInto('account').values({ id: 1, cents: 7 }).execute(),
    ).rejects.toMatchObject({ parameters: [1, 7] });
  });
});

it('works without Nest through createDialect', async () => {
  const { url, proxy } = await prepareDatabase();
  const db = new Kysely<Schema>({ dialect: createDialect({ url }) });
  proxy.inject({ match: /'a'/, when: 'before', fault: DEADLOCK });
  await note(db, 'a');
  await db.transaction().execute((trx) => note(trx, 'b'));
  const texts = [];
  for await (const { text } of db.selectFrom('note').select('text').stream()) texts.push(text);
  expect(texts).toEqual(['a', 'b']);

  await db.destroy();
  await expect.poll(() => proxy.connections).toBe(0);
});

it("is not held back by the app's fake timers", async () => {
  const { uow, write, stored } = await startApp();
  vi.useFakeTimers();
  await uow.run(() => write('a')).finally(() => vi.useRealTimers());
  expect(await stored()).toEqual(['a']);
});

it('refuses a db.connection() that is used after its callback', async () => {
  const { db, pool } = await startApp();
  const leaked = await db.connection().execute(async (connection) => connection);
  await expect(idOf(leaked)).rejects.toThrow(/after its callback/);
  expect(pool.stats().inUse).toBe(0);
});
