import { Kysely, type LogEvent, sql } from 'kysely';
import { createDialect, type DatabaseOptions, TransactionTimeoutError } from 'nestjs-steady-mysql';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  DEADLOCK,
  prepareDatabase,
  rejection,
  runningStatements,
  type Schema,
  startApp,
  untilRunning,
} from '../support/harness.js';

const note = (db: Kysely<Schema>) => db.insertInto('note').values({ text: 'a' }).execute();
const INSERT = 'insert into `note` (`text`) values (?)';

async function startDialect({ kysely, ...options }: DatabaseOptions) {
  const { url, proxy, database } = await prepareDatabase();
  const db = new Kysely<Schema>({ dialect: createDialect({ url, ...options }), ...kysely });
  onTestFinished(() => db.destroy());
  return { db, proxy, database };
}

describe.each([
  ['Database', (options: DatabaseOptions) => startApp(options)],
  ['createDialect', startDialect],
])('%s', (_, start) => {
  it('logs the steps of a transaction as Kysely does', async () => {
    const logged: string[] = [];
    const log = ({ level, query }: LogEvent) => {
      logged.push(level === 'error' ? `failed: ${query.sql}` : query.sql);
    };
    const { db, proxy } = await start({ kysely: { log } });
    const trx = await db.startTransaction().setIsolationLevel('serializable').execute();
    const marked = await trx.savepoint('a').execute();
    await marked.rollbackToSavepoint('a').execute();
    await marked.releaseSavepoint('a').execute();
    await trx.commit().execute();
    expect(logged.splice(0)).toEqual([
      'set transaction isolation level serializable',
      'begin',
      'savepoint `a`',
      'rollback to `a`',
      'release savepoint `a`',
      'commit',
    ]);

    proxy.inject({ match: /^commit/, when: 'before', fault: DEADLOCK });
    await rejection(db.transaction().execute(note));
    expect(logged).toEqual(['begin', INSERT, 'failed: commit', 'rollback']);
  });

  it('reports a commit as it was, though the logger throws on it', async () => {
    const log = ({ query }: LogEvent) => {
      if (query.sql === 'commit') throw new Error('logger');
    };
    const { db, database } = await start({ kysely: { log } });
    await db.transaction().execute(note);
    expect(await database.admin('select * from note')).toHaveLength(1);
  });

  it('ends the wait of connection() on its signal', async () => {
    const { db, database } = await start({ pool: { max: 1 } });
    const reason = new Error('stop');
    const work = vi.fn(note);
    const aborted = { signal: AbortSignal.abort(reason) };
    await expect(db.connection().execute(work, aborted)).rejects.toBe(reason);
    expect(work).not.toHaveBeenCalled();

    await db.transaction().execute(async (trx) => {
      await sql`select 1`.execute(trx);
      const controller = new AbortController();
      const waiting = rejection(db.connection().execute(work, { signal: controller.signal }));
      await expect.poll(() => work.mock.calls.length).toBe(1);
      controller.abort(reason);
      expect(await waiting).toBe(reason);
    });
    expect(await database.admin('select * from note')).toEqual([]);
  });

  it.each(['cancel query', 'kill session'] as const)(
    'stops a query on the server with inflightQueryAbortStrategy "%s"',
    async (inflightQueryAbortStrategy) => {
      // Kysely prints the rejection of a query that it no longer waits for.
      const printed = vi.spyOn(console, 'error').mockImplementation(() => {});
      onTestFinished(() => printed.mockRestore());
      const { db, database } = await start({});
      const controller = new AbortController();
      const options = { signal: controller.signal, inflightQueryAbortStrategy };
      const query = rejection(sql`select sleep(60)`.execute(db, options));
      await untilRunning(database, /sleep/);
      controller.abort();
      expect(await query).toBe(controller.signal.reason);
      await expect.poll(() => runningStatements(database)).toEqual([]);
    },
  );

  it('reports the timeout of a transaction that ran out between statements', async () => {
    const { db } = await start({ transactions: { timeoutMs: 50 } });
    const slow = db.transaction().execute(async (trx) => {
      for (;;) {
        await new Promise((resolve) => setTimeout(resolve, 60));
        await note(trx);
      }
    });
    await expect(slow).rejects.toThrow(TransactionTimeoutError);
  });
});
