import type { Generated, Selectable } from 'kysely';
import { type Database, DatabaseConfigError, InvalidInputError } from 'nestjs-steady-mysql';
import { type ColumnOf, Repository, StaleVersionError } from 'nestjs-steady-mysql/data';
import { describe, expect, expectTypeOf, it } from 'vitest';
import { flavour } from '../../support/database.js';
import { startWith, walk } from './shop.js';

interface Tenants {
  item: {
    tenant: string;
    id: Generated<number>;
    name: string;
    version: Generated<number>;
    deletedAt: Date | null;
  };
}

async function startTenants() {
  const app = await startWith([
    `create table item (tenant varchar(9), id int auto_increment, name varchar(9) not null,
      version int not null default 1, deletedAt datetime, primary key (tenant, id), key (id))`,
    "insert into item (tenant, id, name) values ('a', 1, 'pen'), ('b', 1, 'ink'), ('a', 2, 'ink')",
  ]);
  const items = new Repository(app.db as Database<Tenants>, app.uow, {
    table: 'item',
    key: ['tenant', 'id'],
    version: 'version',
    softDelete: 'deletedAt',
  });
  const names = async () =>
    (await app.database.admin('select name from item order by tenant, id')).map(({ name }) => name);
  return { ...app, items, names };
}

describe('a composite key', () => {
  it('is needed where one column is not unique', async () => {
    const { repository, names, uow } = await startTenants();
    await expect(repository('item', { key: 'tenant' }).delete('b')).rejects.toThrow(
      /must be unique/,
    );
    const byId = repository('item');
    const calls = [
      () => byId.get(1),
      () => byId.update(1, { name: 'x' }),
      () => byId.delete(1),
      () => byId.create({ tenant: 'c', id: 2, name: 'x' }),
      () => byId.list({ limit: 1 }),
      () => uow.run(() => byId.list({ limit: 1, lock: 'update' })),
    ];
    for (const call of calls) await expect(call()).rejects.toThrow(/matches several rows/);
    expect(await walk(byId, { limit: 1, where: { tenant: 'a' } })).toEqual([1, 2]);
    for (const key of [[], ['id', 'id'], [1]]) {
      expect(() => repository('item', { key })).toThrow(DatabaseConfigError);
    }
    expect(await names()).toEqual(['pen', 'ink', 'ink']);
  });

  it('finds, writes and pages one row at a time', async () => {
    const { items, names } = await startTenants();
    const key = { tenant: 'b', id: 1 };

    expect(await items.get(key)).toMatchObject({ name: 'ink' });
    expect(await items.create({ tenant: 'b', name: 'cap' })).toMatchObject({ tenant: 'b', id: 3 });
    expect(await items.create({ tenant: 'c', id: 1, name: 'pad' })).toMatchObject({ name: 'pad' });
    expect(await items.update(key, { name: 'nib' }, { version: 1 })).toMatchObject(key);
    await expect(items.delete(key, { version: 1 })).rejects.toThrow(StaleVersionError);
    expect(await items.delete(key)).toBe(true);
    expect(await walk(items, { limit: 1 }, 'name')).toEqual(['pen', 'ink', 'cap', 'pad']);
    expect(await items.restore(key)).toMatchObject({ name: 'nib', version: 4 });
    const byId = await walk(items, { limit: 1, orderBy: { id: 'desc' } }, 'name');
    expect(byId).toEqual(['cap', 'ink', 'pad', 'nib', 'pen']);
    expect(await items.delete((await items.get(key))!, { permanently: true })).toBe(true);
    expect(await names()).toEqual(['pen', 'ink', 'cap', 'pad']);
  });

  it('must be given whole, and cannot be changed', async () => {
    const { items, names } = await startTenants();
    expectTypeOf<Parameters<typeof items.get>[0]>().toEqualTypeOf<{
      readonly tenant: string;
      readonly id: number;
    }>();
    const calls = [
      // @ts-expect-error The tenant is missing.
      () => items.delete({ id: 1 }),
      // @ts-expect-error The key is an object.
      () => items.delete(1),
      () => items.delete({ tenant: null as any, id: 1 }),
      () => items.get({ tenant: 'a', id: '1 or 1' as any }),
      () => items.update({ tenant: 'a', id: 2 }, { tenant: 'b' }),
      () => items.create({ name: 'cap' } as any),
    ];
    for (const call of calls) await expect(call()).rejects.toThrow(InvalidInputError);
    expect(await names()).toEqual(['pen', 'ink', 'ink']);
  });

  it('can be any unique index, as in a junction table', async () => {
    const { repository } = await startWith([
      `create table post_tag (serial int auto_increment primary key, post int not null,
        tag int not null, note int, unique (post, tag), unique (post, note))`,
    ]);
    const links = repository('post_tag', { key: ['tag', 'post'] });
    await links.create({ post: 1, tag: 1 });
    expect(await links.create({ post: 1, tag: 2 })).toMatchObject({ serial: 2 });
    expect(await links.delete({ post: 1, tag: 1 })).toBe(true);
    expect(await walk(links, {}, 'tag')).toEqual([2]);
    const nullable = repository('post_tag', { key: ['post', 'note'] });
    await expect(nullable.list()).rejects.toThrow(/"note"\) must be a NOT NULL/);
  });

  it.runIf(flavour === 'mariadb')('is not needed for a system-versioned table', async () => {
    const { repository } = await startWith([
      `create table t (id int auto_increment primary key, n int,
        since timestamp(6) generated always as row start, until timestamp(6) generated always as row end,
        period for system_time (since, until)) with system versioning`,
    ]);
    const table = repository('t');
    await table.create({ n: 1 });
    expect(await table.update(1, { n: 2 })).toMatchObject({ n: 2 });
    expect(await table.delete(1)).toBe(true);
  });

  it('leaves a generic subclass with a single key as it was', async () => {
    class Base<
      DB,
      Table extends keyof DB & string,
      Key extends ColumnOf<DB, Table>,
    > extends Repository<DB, Table, Key> {
      async exists(key: NonNullable<Selectable<DB[Table]>[Key]>) {
        return (await this.get(key)) !== undefined;
      }
    }
    const { db, uow } = await startWith([]);
    const typed = db as Database<{ account: { id: number } }>;
    expect(await new Base(typed, uow, { table: 'account', key: 'id' }).exists(1)).toBe(true);
  });
});
