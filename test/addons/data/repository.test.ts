import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { sql } from 'kysely';
import {
  Database,
  DatabaseConfigError,
  DatabaseModule,
  getUnitOfWorkToken,
  InjectDatabase,
  InjectUnitOfWork,
  InvalidInputError,
  OutcomeUnknownError,
  TransactionAbortedError,
  UniqueViolationError,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { type Page, Repository, StaleVersionError } from 'nestjs-steady-mysql/data';
import { describe, expect, expectTypeOf, it, onTestFinished } from 'vitest';
import { prepareDatabase, rejection, type Schema } from '../../support/harness.js';
import { startShop, startWith } from './shop.js';

const READ_BACK = /^select .* from `shop_item`/;
const REFUSAL = { errno: 1142, sqlState: '42000', message: 'SELECT command denied' };

describe('create', () => {
  it('gives the stored row, with its defaults and audit columns, from one connection', async () => {
    const { items, pool } = await startShop();
    await items.get(1);
    let borrowed = 0;
    pool.on('acquire', () => borrowed++);

    const item = await items.create({ name: 'pen' });

    expect(item).toEqual({
      id: 1,
      name: 'pen',
      stockCount: 7,
      rowVersion: 1,
      createdAt: expect.any(Date),
      updatedAt: item.createdAt,
      createdBy: 'ann',
      updatedBy: 'ann',
      deletedAt: null,
    });
    expect(borrowed).toBe(1);
    expect(await items.get(1)).toEqual(item);
  });

  it('commits nothing when the row cannot be read back, even if the caller catches that', async () => {
    const { items, uow, proxy, names } = await startShop();
    proxy.inject({ match: READ_BACK, when: 'before', fault: REFUSAL, times: 2 });

    expect(await rejection(items.create({ name: 'pen' }))).toMatchObject({ errno: 1142 });
    const caught = uow.run(() => items.create({ name: 'ink' }).catch(() => {}));

    expect(await rejection(caught)).toBeInstanceOf(TransactionAbortedError);
    expect(await names()).toEqual([]);
  });

  it('commits once over a lost connection, and says so when COMMIT is in doubt', async () => {
    const { items, proxy, names } = await startShop();
    const lost = proxy.inject({ match: READ_BACK, when: 'after', fault: 'reset' });
    const pen = await items.create({ name: 'pen' });
    expect(lost.count).toBe(1);
    expect(await items.get(pen.id)).toEqual(pen);

    proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
    expect(await rejection(items.create({ name: 'ink' }))).toBeInstanceOf(OutcomeUnknownError);
    expect(await names()).toEqual(['pen', 'ink']);
  });

  it('lets a transaction catch a duplicate or a stale version and carry on', async () => {
    const { items, uow, names } = await startShop();
    await uow.run(async () => {
      await items.create({ name: 'pen' });
      await expect(items.create({ name: 'pen' })).rejects.toThrow(UniqueViolationError);
      await expect(items.update(1, {}, { version: 9 })).rejects.toThrow(StaleVersionError);
      await items.create({ name: 'ink' });
    });
    expect(await names()).toEqual(['pen', 'ink']);
  });

  it('finds the row by a given, a zero, a huge or a binary key', async () => {
    const { repository } = await startWith([
      'create table big (id bigint unsigned auto_increment primary key) auto_increment = 18446744073709551000',
      'create table token (id binary(2) primary key, serial int auto_increment unique)',
    ]);
    const big = repository('big');
    expect(await big.create({})).toEqual({ id: '18446744073709551000' });
    expect(await big.create({ id: 0 })).toEqual({ id: '18446744073709551001' });
    expect(await big.create({ id: 5 })).toEqual({ id: 5 });
    const id = Buffer.of(0, 255);
    expect(await repository('token').create({ id })).toEqual({ id, serial: 1 });
  });

  it('refuses a row that it could not find again', async () => {
    const { repository, database } = await startWith([
      "create table code (id varchar(9) primary key default 'x')",
      "create trigger rekey before insert on code for each row set new.id = concat(new.id, '!')",
    ]);
    await expect(repository('code').create({})).rejects.toThrow('The key is missing');
    await expect(repository('code').create({ id: 'a' })).rejects.toThrow(/not found by its key/);
    expect(await database.admin('select * from code')).toEqual([]);
  });
});

describe('update and delete', () => {
  it('raises the version, records the actor, and takes expressions', async () => {
    const { items, session, database } = await startShop();
    const { createdAt } = await items.create({ name: 'pen' });
    await database.admin("update shop_item set updated_at = '2001-01-01'");
    session.actor = 'bob';

    const item = await items.update(1, { stockCount: (eb) => eb('stockCount', '-', 2) });

    expect(item).toMatchObject({ stockCount: 5, rowVersion: 2, createdAt });
    expect(item).toMatchObject({ createdBy: 'ann', updatedBy: 'bob' });
    expect(item!.updatedAt.getTime()).toBeGreaterThanOrEqual(createdAt.getTime());
    expect(await items.update(2, { name: 'x' }, { version: 1 })).toBeUndefined();
  });

  it('lets one of several writers with the same version win', async () => {
    const { items, names } = await startShop();
    await items.create({ name: 'pen' });

    const results = await Promise.allSettled(
      ['a', 'b', 'c', 'd'].map((name) => items.update(1, { name }, { version: 1 })),
    );

    const winners = results.filter((result) => result.status === 'fulfilled');
    const losers = results.filter((result) => result.status === 'rejected');
    expect(await names()).toEqual(winners.map(({ value }) => value!.name));
    expect(losers.map(({ reason }) => reason.kind)).toEqual(Array(3).fill('stale-version'));
    await expect(items.delete(1, { version: 1 })).rejects.toThrow(StaleVersionError);
  });

  it("gives the row as it is now, not as the transaction's snapshot has it", async () => {
    const { repository, uow, database } = await startWith([]);
    const accounts = repository('account');
    await uow.run(async () => {
      await accounts.get(1);
      await database.admin('update account set cents = 5');
      expect(await accounts.update(1, { cents: 5 })).toEqual({ id: 1, cents: 5 });
      expect(await accounts.update(2, {})).toEqual({ id: 2, cents: 5 });
    });
  });

  it('hides a soft-deleted row until it is restored', async () => {
    const { items, names } = await startShop();
    await items.create({ name: 'pen' });
    expect(await items.restore(1)).toBeUndefined();

    expect(await items.delete(1, { version: 1 })).toBe(true);

    expect(await items.delete(1)).toBe(false);
    expect(await items.get(1)).toBeUndefined();
    expect(await items.update(1, { name: 'ink' })).toBeUndefined();
    expect((await items.list({ where: () => sql`true or true` })).rows).toEqual([]);
    expect(await items.get(1, { withDeleted: true })).toMatchObject({
      deletedAt: expect.any(Date),
    });
    await expect(items.restore(1, { version: 1 })).rejects.toThrow(StaleVersionError);
    expect(await items.restore(1, { version: 2 })).toMatchObject({
      deletedAt: null,
      rowVersion: 3,
    });
    await items.delete(1);
    expect(await items.delete(1, { permanently: true })).toBe(true);
    expect(await names()).toEqual([]);
  });
});

describe('input from a request', () => {
  it.each([
    'name` from note -- ',
    'name as id',
    'note.text',
    '*',
    'NAME',
    'row_version',
    '__proto__',
    '',
  ])('never sends the column name %j', async (name) => {
    const { items, proxy } = await startShop();
    const loose = items as any;
    const calls = [
      () => loose.get(1, { columns: [name] }),
      () => loose.list({ orderBy: { [name]: 'asc' } }),
      () => loose.list({ where: { [name]: 1 } }),
      () => loose.create({ name: 'pen', [name]: 1 }),
      () => loose.update(1, { [name]: 1 }),
    ];
    for (const call of calls) expect(await rejection(call())).toBeInstanceOf(InvalidInputError);
    const sent = proxy.commands.flatMap((command) => (command.type === 'query' ? command.sql : []));
    expect(sent.filter((text) => /shop_item/.test(text) && !text.startsWith('show'))).toEqual([]);
  });

  it('keeps values as text, and refuses the ones that are not values', async () => {
    const { items } = await startShop();
    const loose = items as any;
    const name = "'); drop table note; -- ?\\";
    expect(await items.create({ name }, { columns: ['name'] })).toEqual({ name });
    const calls = [
      () => loose.get('1 or 1'),
      () => loose.get([1]),
      () => loose.delete(undefined),
      () => loose.get(1, { columns: 'name' }),
      () => loose.list({ where: { name: undefined } }),
      () => loose.list({ where: { name: { like: '%' } } }),
      () => loose.list({ orderBy: { name: 'asc, sleep(1)' } }),
      () => loose.list({ orderBy: 'name' }),
      () => loose.create({ name: { a: 1 } }),
      () => loose.create({ name: 'ink', createdBy: 'eve' }),
      () => loose.update(1, { rowVersion: 1 }),
      () => loose.update(1, { id: 2 }),
      () => loose.update(1, { name: 'ink' }, { version: undefined }),
    ];
    for (const call of calls) expect(await rejection(call())).toBeInstanceOf(InvalidInputError);
    expect((await items.list({ where: { name } })).rows).toMatchObject([{ rowVersion: 1 }]);
  });

  it('does not let the server convert a key into a match', async () => {
    const { repository } = await startWith([
      'create table code (id varchar(9) primary key)',
      "insert into code values ('a'), ('b')",
    ]);
    expect(await repository('code').delete(0)).toBe(false);
    await expect(repository('code').delete(false)).rejects.toThrow(InvalidInputError);
    expect((await repository('code').list()).rows).toHaveLength(2);
  });
});

describe('set-up', () => {
  it('names the options that do not fit', async () => {
    const { repository } = await startWith([]);
    expect(() => repository('account', { softdelete: 'x' })).toThrow(/did you mean "softDelete"/);
    expect(() => repository('account', { audit: { createdBy: 'x' } })).toThrow(/audit.actor/);
    await expect(repository('account', { key: 'cents' }).delete(1000)).rejects.toThrow(/unique/);
    await expect(repository('account', { version: 'v' }).get(1)).rejects.toThrow(/version \("v"\)/);
    const accounts = repository('account');
    await expect(accounts.update(1, {}, { version: 1 })).rejects.toThrow(DatabaseConfigError);
    await expect(accounts.delete(1, { versoin: 1 } as any)).rejects.toThrow(/did you mean/);
    await expect(accounts.restore(1)).rejects.toThrow(/softDelete/);
  });

  it("refuses another database's UnitOfWork", async () => {
    const [{ db }, { uow }] = [await startWith([]), await startWith([])];
    const make = () => new Repository(db, uow, { table: 'account', key: 'id' });
    expect(make).toThrow(/different databases/);
  });

  it('learns of a column that was added while the app ran', async () => {
    const { repository, database } = await startWith([]);
    const accounts = repository('account');
    await accounts.get(1);
    await database.admin('alter table account add label varchar(9)');
    expect(await accounts.update(1, { label: 'a' }, { columns: ['label'] })).toEqual({
      label: 'a',
    });
  });

  it('joins the transactions of a named database, as a provider', async () => {
    @Injectable()
    class Accounts extends Repository<Schema, 'account'> {
      constructor(
        @InjectDatabase('b') db: Database<Schema>,
        @InjectUnitOfWork('b') uow: UnitOfWork,
      ) {
        super(db, uow, { table: 'account', key: 'id' });
      }
    }
    const { url } = await prepareDatabase();
    const app = await Test.createTestingModule({
      imports: [DatabaseModule.forRoot({ url, name: 'b' })],
      providers: [Accounts],
    }).compile();
    onTestFinished(() => app.close());
    const accounts = app.get(Accounts);
    const uow = app.get<UnitOfWork>(getUnitOfWorkToken('b'));

    await uow.run(async () => {
      expect(await accounts.delete(1)).toBe(true);
      uow.setRollbackOnly();
    });

    expect(await accounts.get(1)).toEqual({ id: 1, cents: 1000 });
  });

  it('types rows by the chosen columns', async () => {
    const { items } = await startShop();
    const created = await items.create({ name: 'pen' }, { columns: ['id', 'createdAt'] });
    expectTypeOf(created).toEqualTypeOf<{ id: number; createdAt: Date }>();
    expect(Object.keys(created)).toEqual(['id', 'createdAt']);
    expectTypeOf(await items.list({ columns: ['name'] })).toEqualTypeOf<Page<{ name: string }>>();
    expectTypeOf((await items.get(1))!.deletedAt).toEqualTypeOf<Date | null>();
    expectTypeOf<Parameters<typeof items.delete>[0]>().toEqualTypeOf<number>();
    // @ts-expect-error There is no such column.
    await rejection(items.get(1, { columns: ['price'] }));
    // @ts-expect-error The name is required.
    await rejection(items.create({}));
    // @ts-expect-error The count is a number.
    await rejection(items.update(1, { stockCount: 'many' }));
  });
});
