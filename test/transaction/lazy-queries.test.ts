import knex from 'knex';
import {
  Propagation,
  QueryTimeoutError,
  ReadOnlyError,
  TransactionAbortedError,
  withQueryOptions,
} from 'nestjs-steady-mysql';
import { mysql2Pool } from 'nestjs-steady-mysql/mysql2';
import { expect, it } from 'vitest';
import { lockAccount, startApp } from '../support/harness.js';

async function start() {
  const app = await startApp();
  const builder = knex({ client: 'mysql2', connectionPool: mysql2Pool(app.db) });
  return { ...app, builder, insert: (text: string) => builder('note').insert({ text }) };
}

it('starts a returned query under the propagation that was asked for', async () => {
  const { uow, insert, stored } = await start();
  await uow.run(async () => {
    for (const propagation of [Propagation.NotSupported, Propagation.RequiresNew]) {
      await uow.run(() => insert('kept'), { propagation });
    }
    await uow.run(() => insert('undone'));
    uow.setRollbackOnly();
  });
  await uow.run(() =>
    uow.run(() => (uow.setRollbackOnly(), insert('undone')), { propagation: Propagation.Nested }),
  );
  expect(await stored()).toEqual(['kept', 'kept']);
});

it('sees queries that were started just before the return, as it does those of Kysely', async () => {
  const { uow, insert, stored } = await start();
  await uow.run(() => ['a', 'b'].forEach((text) => void insert(text).then()));
  const owner = uow.run(async () => {
    await insert('order');
    insert('debit')
      .then(() => insert('credit'))
      .catch(() => {});
  });
  await expect(owner).rejects.toThrow(TransactionAbortedError);
  expect(await stored()).toEqual(['a', 'b']);
});

it('keeps a returned query read-only', async () => {
  const { uow, insert } = await start();
  const joined = uow.run(() => uow.run(() => insert('a'), { readOnly: true }));
  await expect(joined).rejects.toThrow(ReadOnlyError);
});

it("starts a hook's query where the hook runs", async () => {
  const { uow, insert, stored } = await start();
  await uow.run(() => {
    uow.afterRollback(() => insert('after'));
    uow.setRollbackOnly();
  });
  await uow.run(() => uow.beforeCommit(() => insert('before')));
  expect(await stored()).toEqual(['after', 'before']);
});

it('limits a query or stream that withQueryOptions gets back unstarted', async () => {
  const { builder, db, database } = await start();
  await lockAccount(database, 1);
  const limit = { timeoutMs: 50 };
  await expect(withQueryOptions(limit, () => builder('account').forUpdate())).rejects.toThrow(
    QueryTimeoutError,
  );
  const rows = withQueryOptions(limit, () =>
    db.selectFrom('account').selectAll().forUpdate().stream(),
  );
  await expect(rows.next()).rejects.toThrow(QueryTimeoutError);
});

it('reads a stream outside the transaction that it was taken out of', async () => {
  const { uow, db, write } = await start();
  const first = await uow.run(async () => {
    await write('uncommitted');
    const rows = await uow.run(() => db.selectFrom('note').selectAll().stream(), {
      propagation: Propagation.NotSupported,
    });
    return rows.next();
  });
  expect(first.done).toBe(true);
});
