import { setImmediate } from 'node:timers/promises';
import { Kysely, sql } from 'kysely';
import {
  ConnectionError,
  createDialect,
  type DatabaseOptions,
  QueryTimeoutError,
  StatementRefusedError,
  TransactionClosedError,
  withQueryOptions,
} from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import {
  prepareDatabase,
  rejection,
  runningStatements,
  type Schema,
  startApp,
  untilRunning,
} from '../support/harness.js';

/** 5^tables rows of about 200 bytes. Without the hint, MySQL joins all before it sends one. */
function rowsOf(db: Kysely<Schema>, tables: number, chunkSize = 100) {
  const from = Array.from({ length: tables }, (_, index) => `account as a${index}`) as never[];
  return db
    .selectFrom(from)
    .modifyFront(sql`/*+ NO_BNL() */`)
    .select(sql<string>`repeat('x', 200)`.as('filler'))
    .stream(chunkSize);
}
const ENDLESS = 14;

async function count(rows: AsyncIterable<unknown>) {
  let total = 0;
  for await (const _ of rows) total++;
  return total;
}

describe.each(['alone', 'in a unit of work', 'in db.transaction()', 'on db.connection()'] as const)(
  'a stream %s',
  (where) => {
    async function start(options = {}) {
      const harness = await startApp({ pool: { max: 1 }, ...options });
      const { db, uow } = harness;
      const within = <Result>(work: (db: Kysely<Schema>) => Promise<Result>): Promise<Result> => {
        if (where === 'in a unit of work') return uow.run(() => work(db), { retry: false });
        if (where === 'in db.transaction()') return db.transaction().execute(work);
        return where === 'alone' ? work(db) : db.connection().execute(work);
      };
      return { ...harness, within };
    }

    it('gives every row, at any chunk size', async () => {
      const { within } = await start();
      const counts = await within(async (db) => [
        await count(rowsOf(db, 5, 1)),
        await count(rowsOf(db, 3, 125)),
        await count(rowsOf(db, 1)),
      ]);
      expect(counts).toEqual([3_125, 125, 5]);
    });

    it('stops the statement when the reader leaves, and the work goes on', async () => {
      const { within, stored, pool, database } = await start();
      await within(async (db) => {
        await db.insertInto('note').values({ text: 'before' }).execute();
        for await (const _ of rowsOf(db, ENDLESS)) break;
        await db.insertInto('note').values({ text: 'after' }).execute();
      });
      expect([await stored(), pool.stats().inUse]).toEqual([['before', 'after'], 0]);
      await expect.poll(() => runningStatements(database)).toEqual([]);
    });

    it.each([
      { fault: 'reset', error: ConnectionError },
      { fault: 'silence', error: QueryTimeoutError },
    ] as const)('rejects on $fault midway, without repeating rows', async ({ fault, error }) => {
      const { within, proxy, pool, events } = await start({ queryTimeoutMs: 1_000 });
      let cut = false;
      const reading = within(async (db) => {
        for await (const _ of rowsOf(db, ENDLESS)) {
          if (!cut) proxy[fault === 'reset' ? 'resetAll' : 'silenceAll']();
          cut = true;
        }
      });
      await expect(reading).rejects.toThrow(error);
      expect([pool.stats().inUse, events('retry')]).toEqual([0, []]);
    });

    it.skipIf(where === 'alone')('refuses a query from its own loop', async () => {
      const { within } = await start();
      const reading = within(async (db) => {
        for await (const _ of rowsOf(db, 6)) await db.selectFrom('note').selectAll().execute();
      });
      await expect(reading).rejects.toThrow(StatementRefusedError);
    });
  },
);

it('parses no more rows than the reader has asked for, and does not time out a slow reader', async () => {
  let parsed = 0;
  const { db, database } = await startApp({
    connection: { typeCast: (_, next) => (parsed++, next()) },
  });
  await withQueryOptions({ timeoutMs: 1_000 }, async () => {
    const rows = rowsOf(db, ENDLESS);
    await rows.next();
    // The server's clock shows that the reader has paused for longer than the timeout.
    await expect
      .poll(async () => (await database.processes()).filter(({ Info, Time }) => Info && Time >= 2))
      .toHaveLength(1);
    expect(parsed).toBe(100);
    for (let row = 0; row < 100; row++) await rows.next();
    await setImmediate();
    expect(parsed).toBe(200);
    await rows.return!();
  });
});

describe('a stream that its reader has left without a word', () => {
  const impatient: DatabaseOptions = {
    onConnect: (connection) => connection.query('set net_write_timeout = 1'),
    pool: { max: 1 },
  };
  async function paused(db: Kysely<Schema>, tables: number) {
    const rows = rowsOf(db, tables);
    await rows.next();
    return rows;
  }

  it('loses its connection at net_write_timeout, and does not hold up shutdown', async () => {
    const { app, db, pool, database, value } = await startApp({
      ...impatient,
      shutdownTimeoutMs: 600_000,
    });
    const rows = await paused(db, ENDLESS);
    await expect.poll(() => pool.stats().inUse).toBe(0);
    await expect.poll(() => runningStatements(database)).toEqual([]);
    expect(await value('select 1')).toBe(1);
    await app.close();
    await expect(count(rows)).rejects.toThrow(/net_write_timeout|closed the connection|ECONNRESET/);
  });

  it.each([1, 5])('gives way to a waiter, and keeps its 5^%i rows', async (tables) => {
    const { db, value, pool, write, stored } = await startApp({ pool: { max: 1 } });
    const rows = await paused(db, tables);
    expect(await value('select 1')).toBe(1);
    expect(await count(rows)).toBe(5 ** tables - 1);
    await write('a');
    expect([await stored(), pool.stats().inUse]).toEqual([['a'], 0]);
  });

  it('frees its slot when the connection is reset', async () => {
    const { db, pool, proxy } = await startApp();
    const rows = await paused(db, ENDLESS);
    proxy.resetAll();
    await expect.poll(() => pool.stats().inUse).toBe(0);
    await expect(count(rows)).rejects.toThrow(ConnectionError);
  });

  it('frees its slot under createDialect too', async () => {
    const { url } = await prepareDatabase();
    const db = new Kysely<Schema>({ dialect: createDialect({ url, ...impatient }) });
    const left = [await paused(db, 1), await paused(db, ENDLESS)];
    expect(await count(rowsOf(db, 1))).toBe(5);
    for (const rows of left) await rows.return!();
    await db.destroy();
  });

  it('keeps a connection that holds a lock, for as long as its borrower has asked', async () => {
    const { db, database } = await startApp(impatient);
    const untilIdleFor = (seconds: number) =>
      expect
        .poll(async () => (await database.processes()).filter(({ Time }) => Time >= seconds))
        .toHaveLength(1);
    await db.connection().execute(async (connection) => {
      await sql`do get_lock(database(), 0)`.execute(connection);
      const few = await paused(connection, 1);
      await untilIdleFor(2);
      expect(await count(few)).toBe(4);
      await sql`set net_write_timeout = 600`.execute(connection);
      const many = await paused(connection, ENDLESS);
      await untilIdleFor(3);
      for (let row = 0; row < 200; row++) await many.next();
      await many.return!();
      const { rows } = await sql`select release_lock(database()) as held`.execute(connection);
      expect(rows).toEqual([{ held: 1 }]);
    });
  });
});

it('retries a stream that was cut before its first row', async () => {
  const { db, proxy } = await startApp();
  proxy.inject({ match: /filler/, when: 'after', fault: 'reset' });
  expect(await count(rowsOf(db, 3))).toBe(125);
});

it('ends a stream that its transaction left open, and commits', async () => {
  const { uow, db, write, stored, pool } = await startApp();
  const { rows } = await uow.run(async () => {
    await write('a');
    const rows = rowsOf(db, ENDLESS, 1);
    await rows.next();
    return { rows };
  });
  expect([await stored(), pool.stats().inUse]).toEqual([['a'], 0]);
  await expect(rows.next()).rejects.toThrow(TransactionClosedError);
});

it('stops on abort while it waits for rows', async () => {
  const { db, database, pool } = await startApp();
  const controller = new AbortController();
  const slow = db.selectFrom('account').select(sql`sleep(60)`.as('slept'));
  const reading = rejection(
    withQueryOptions({ signal: controller.signal }, () => count(slow.stream())),
  );
  await untilRunning(database, /sleep/);
  controller.abort();
  expect([await reading, pool.stats().inUse]).toEqual([controller.signal.reason, 0]);
  await expect.poll(() => runningStatements(database)).toEqual([]);
});

it('runs a streamed write to its end, and refuses a bad chunk size', async () => {
  const { db, stored } = await startApp();
  await count(db.insertInto('note').values({ text: 'a' }).stream());
  expect(await stored()).toEqual(['a']);
  await expect(count(rowsOf(db, 1, 0))).rejects.toThrow(/chunk size/);
});

it('retries a stream that cannot convert its connection', async () => {
  const { db, uow, write, proxy } = await startApp({ pool: { max: 1 } });
  await uow.run(() => write('a'));
  const cut = proxy.inject({ match: /autocommit = 1$/, when: 'before', fault: 'reset' });
  expect([await count(rowsOf(db, 1)), cut.count]).toEqual([5, 1]);
});
