import { type Kysely, sql } from 'kysely';
import { backfill, Migrations, onlineDdl } from 'nestjs-steady-mysql/migrations';
import { expect, it } from 'vitest';
import { startApp } from '../../support/harness.js';
import { columnsOf, providerOf } from './support.js';

const OLD_ROWS = 2_000;
const MAX_WRITES = 20_000;

it('adds a required column under live writes, and takes it away again', async () => {
  let writes = 0;
  /** Makes sure that writes do land between the steps. */
  const someWrites = async () => {
    const before = writes;
    await expect.poll(() => writes).toBeGreaterThan(before + 3);
  };
  const alter = (text: string) => async (db: Kysely<any>) => {
    await onlineDdl(db, `alter table account ${text}`, { retryDelayMs: 50 });
    await someWrites();
  };
  const fill = async (db: Kysely<any>) => {
    await backfill(db, {
      table: 'account',
      key: 'id',
      batchSize: 250,
      onProgress: someWrites,
      run: (trx, { keys }) =>
        trx
          .updateTable('account')
          .set({ currency: 'EUR' })
          .where('id', 'in', keys)
          .where('currency', 'is', null)
          .execute(),
    });
  };
  const provider = providerOf({
    '1-add': { up: alter('add currency char(3)'), down: alter('drop currency') },
    '2-fill': { up: fill, down: async () => {} },
    '3-require': {
      up: alter('modify currency char(3) not null'),
      down: alter('modify currency char(3) null'),
    },
  });
  const { app, db, uow, add, database } = await startApp({ migrations: { provider } });
  const migrations = app.get(Migrations);
  const oldRows = Array.from({ length: OLD_ROWS - 5 }, (_, index) => [index + 6, 1_000]);
  await database.admin('insert into account values ?', [oldRows]);

  let lastId = OLD_ROWS;
  let writesCurrency = false;
  let isDone = false;
  const write = async () => {
    while (!isDone && writes < MAX_WRITES) {
      const id = ++lastId;
      await uow.run(async () => {
        await add(1 + ((id * 37) % OLD_ROWS), -1);
        await (
          writesCurrency
            ? sql`insert into account (id, cents, currency) values (${id}, 1, 'USD')`
            : sql`insert into account (id, cents) values (${id}, 1)`
        ).execute(db);
      });
      writes++;
    }
  };
  let writers: Promise<unknown> = Promise.resolve();
  const stopWriters = async () => {
    isDone = true;
    await writers;
  };
  /** Replaces the running code, as a deployment does. */
  const release = async (knowsCurrency: boolean) => {
    await stopWriters();
    [isDone, writesCurrency] = [false, knowsCurrency];
    writers = Promise.all([write(), write(), write()]);
  };

  try {
    await release(false);
    await migrations.up();
    await release(true);
    expect(await migrations.latest()).toEqual(['2-fill', '3-require']);
    expect(await database.admin("show columns from account like 'currency'")).toMatchObject([
      { Null: 'NO' },
    ]);
    expect(await database.admin('select distinct currency from account order by 1')).toEqual([
      { currency: 'EUR' },
      { currency: 'USD' },
    ]);

    await migrations.to('1-add');
    await release(false);
    await migrations.down();
  } finally {
    await stopWriters();
  }

  expect(await columnsOf(database, 'account')).toEqual(['id', 'cents']);
  expect(await database.admin('select count(*) as n, sum(cents) as cents from account')).toEqual([
    { n: OLD_ROWS + writes, cents: String(OLD_ROWS * 1_000) },
  ]);
});
