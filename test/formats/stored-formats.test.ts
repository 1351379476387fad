// Each fixture is what a release has stored. None may ever be edited: add one for a new format.
import { readFileSync } from 'node:fs';
import { Injectable } from '@nestjs/common';
import { Transactional } from 'nestjs-steady-mysql';
import { Repository } from 'nestjs-steady-mysql/data';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startInstance } from '../addons/cache/instances.js';
import { boot, notesIn, noting, providerOf } from '../nest/migrations/support.js';
import type { TestDatabase } from '../support/database.js';
import { prepareDatabase, startApp } from '../support/harness.js';

const STORED_AT = new Date('2026-01-02T03:04:05.678Z');
const VALUE = {
  id: 7,
  at: STORED_AT,
  big: 2n ** 60n,
  bytes: Buffer.from('é'),
  none: undefined,
  nan: NaN,
  list: [null, 'a'],
  odd: { $: 1 },
};

const fixture = (name: string) =>
  readFileSync(new URL(`fixtures/${name}`, import.meta.url), 'utf8');

async function load(database: TestDatabase, name: string) {
  for (const statement of fixture(name).trim().split('\n')) await database.admin(statement);
}

function returnToThatDay() {
  vi.useFakeTimers({ toFake: ['Date'], now: STORED_AT });
  onTestFinished(() => {
    vi.useRealTimers();
  });
}

it('opens the commit markers and idempotency keys of format 1, and adds to them', async () => {
  @Injectable()
  class Payments {
    @Transactional({ idempotencyKey: (key: string) => key })
    async pay(_key: string, _cents: number) {
      return 'ran again';
    }
  }
  // A commit id holds its time, and one that is older than the retention is not looked up.
  const transactions = { markerRetentionMs: 2 * (Date.now() - STORED_AT.getTime()) };
  const { uow, database, app } = await startApp({ transactions }, { providers: [Payments] });
  await load(database, 'ledger-1.sql');

  expect(await uow.commitOutcome('019b7ca98f2e00112233445566778899')).toBe('committed');
  expect(await uow.commitOutcome('019b7ca98f2effeeddccbbaa99887766')).toBe('rolled-back');
  const options = { idempotencyKey: 'clé', idempotencyFingerprint: { to: 2, cents: 500 } };
  expect(await uow.run(() => 'ran again', options)).toStrictEqual(VALUE);
  expect(await app.get(Payments).pay('decorated', 500)).toBe('paid');
  expect(await app.get(Payments).pay('new', 500)).toBe('ran again');
});

it('opens the migration tables of format 1, and goes on from them', async () => {
  const { database, url } = await prepareDatabase();
  await load(database, 'migrations-1.sql');
  const names = ['0001-applied', '0002-unfinished', '0003-pending'];
  const provider = providerOf(Object.fromEntries(names.map((name) => [name, noting(name)])));
  const { migrations } = await boot({ url, migrations: { provider } });

  expect(await migrations.status()).toMatchObject([
    { state: 'applied', appliedAt: STORED_AT },
    { state: 'unfinished' },
    { state: 'pending' },
  ]);
  await migrations.latest();
  expect(await notesIn(database)).toEqual(names.slice(1));
});

it('opens a cache entry of format 1, under the same tag keys', async () => {
  const { tagKeys, version, entry } = JSON.parse(fixture('cache-1.json'));
  const store = {
    get: async (key: string) =>
      key.includes(':rows:') ? entry : Object.values(tagKeys).includes(key) ? version : undefined,
    set: async () => {},
  };
  // Tag keys depend on the database's name. A hit never connects.
  const { proxy } = await prepareDatabase();
  const { cache } = await startInstance(
    `mysql://bank@127.0.0.1:${proxy.port}/bank`,
    { store },
    { lazyConnect: true, pool: { min: 0 } },
  );
  returnToThatDay();

  const rows = await cache.read((db) => db.selectFrom('account').selectAll(), {
    ttlMs: 1_000,
    tags: ['accounts'],
  });
  expect(rows).toStrictEqual([VALUE]);
});

it('opens a page cursor of format 1, which a client may have kept', async () => {
  const { db, uow } = await startApp();
  const accounts = new Repository(db, uow, { table: 'account', key: 'id' });
  const after = fixture('cursor-1.txt').trim();
  const { rows } = await accounts.list({ orderBy: { cents: 'desc' }, after });
  expect(rows.map(({ id }) => id)).toEqual([2, 1]);
});

it('opens a page cursor of format 3, which holds text as bytes', async () => {
  const { db, uow, database } = await startApp();
  await database.admin('create table word (id int primary key, v varchar(9) collate sjis_bin)');
  await database.admin("insert into word values (1, 'A'), (2, _sjis x'5c'), (3, ']')");
  const words = new Repository<any, 'word', 'id'>(db, uow, { table: 'word', key: 'id' });
  const after = fixture('cursor-3.txt').trim();
  const { rows } = await words.list({ orderBy: { v: 'asc' }, after });
  expect(rows.map(({ id }) => id)).toEqual([3]);
});

it('opens a page cursor of format 2, which knows how each column sorts', async () => {
  const { db, uow, database } = await startApp();
  await database.admin(`create table ticket (tenant binary(1), id int, state enum('new','open','done'),
    title varchar(9) collate utf8mb4_bin, at datetime, primary key (tenant, id))`);
  await database.admin(`insert into ticket values ('a', 1, 'open', 'é', '2026-01-02'),
    ('a', 2, 'open', 'é', '2026-01-02'), ('a', 3, 'done', 'a', null)`);
  const tickets = new Repository<any, 'ticket', ['tenant', 'id']>(db, uow, {
    table: 'ticket',
    key: ['tenant', 'id'],
  });
  const orderBy = { state: 'asc', title: 'desc', at: 'asc' } as const;
  const { rows } = await tickets.list({ orderBy, after: fixture('cursor-2.txt').trim() });
  expect(rows.map(({ id }) => id)).toEqual([2, 3]);
});
