// Compiled by `npm run typecheck`, and never run. An app injects one Database for all its tables.
import type { Readable } from 'node:stream';
import type { Generated, Selectable } from 'kysely';
import type { Database, UnitOfWork } from 'nestjs-steady-mysql';
import type { QueryCache } from 'nestjs-steady-mysql/cache';
import {
  bulkInsert,
  type BulkReport,
  bulkUpsert,
  loadMany,
  loadOne,
  type Page,
  Repository,
} from 'nestjs-steady-mysql/data';
import { createOfflineDatabase } from 'nestjs-steady-mysql/testing';
import { expectTypeOf } from 'vitest';

interface Schema {
  customer: { id: Generated<number>; name: string };
  reading: { customerId: number; at: Date; watts: number };
}

declare const db: Database<Schema>;
declare const uow: UnitOfWork;
declare const cache: QueryCache<Schema>;
declare const upload: Readable;

class Customers extends Repository<Schema, 'customer'> {
  constructor(injected: Database<Schema>, work: UnitOfWork) {
    super(injected, work, { table: 'customer', key: 'id' });
  }
}

export async function repositories(): Promise<void> {
  const customers = new Customers(db, uow);
  expectTypeOf(await customers.create({ name: 'Ann' })).toEqualTypeOf<
    Selectable<Schema['customer']>
  >();
  expectTypeOf(await customers.list({ columns: ['name'] })).toEqualTypeOf<Page<{ name: string }>>();
  // @ts-expect-error The column is the other table's.
  await customers.update(1, { watts: 1 });

  const readings = new Repository(db, uow, { table: 'reading', key: ['customerId', 'at'] });
  const { rows } = await readings.list({ where: (eb) => eb('watts', '>', 0) });
  expectTypeOf(await readings.delete(rows[0]!)).toEqualTypeOf<boolean>();
  // @ts-expect-error Half of the key is missing.
  await readings.get({ customerId: 1 });
  // @ts-expect-error The key is the other table's.
  await new Repository(db, uow, { table: 'reading', key: 'name' }).list();
}

export async function bulkWrites(): Promise<void> {
  const rows = [{ name: 'Ann' }];
  expectTypeOf(await bulkInsert(db, uow, { table: 'customer', rows })).toEqualTypeOf<BulkReport>();
  await bulkInsert(db, uow, { table: 'reading', rows: upload });
  await bulkUpsert(db, uow, {
    table: 'reading',
    rows: db.selectFrom('reading').selectAll().stream(),
    update: ['at'],
    set: { watts: (eb) => eb('watts', '+', 1) },
    commit: 'per-chunk',
  });
  // @ts-expect-error The rows are the other table's.
  await bulkInsert(db, uow, { table: 'reading', rows });
  // @ts-expect-error The column is the other table's.
  await bulkUpsert(db, uow, { table: 'customer', rows, update: ['watts'] });
}

export async function relations(): Promise<void> {
  const customers = db.selectFrom('customer').select('name');
  const readings = db.selectFrom('reading').select('watts');
  const rows = [{ id: 1 }];
  expectTypeOf(
    await loadOne(rows, { as: 'owner', key: 'id', query: customers, match: 'id' }),
  ).toEqualTypeOf<{ id: number; owner: { name: string } | null }[]>();
  expectTypeOf(
    await loadMany(rows, { as: 'all', key: 'id', query: readings, match: 'reading.customerId' }),
  ).toEqualTypeOf<{ id: number; all: { watts: number }[] }[]>();
  // @ts-expect-error The query does not have that table.
  await loadMany(rows, { as: 'all', key: 'id', query: readings, match: 'customer.id' });
}

export async function cachedQueries(): Promise<void> {
  const tags = ['customers'];
  const rows = await cache.read((own) => own.selectFrom('customer').select('name'), { ttlMs: 1 });
  expectTypeOf(rows).toEqualTypeOf<{ name: string }[]>();
  const [result] = await cache.write((own) => own.deleteFrom('reading'), { tags });
  expectTypeOf(result!.numDeletedRows).toEqualTypeOf<bigint>();
  // @ts-expect-error The column is the other table's.
  await cache.write((own) => own.updateTable('customer').set({ watts: 1 }), { tags });
}

export function offline(): void {
  const standIn = createOfflineDatabase<Schema>();
  expectTypeOf(standIn.db).toEqualTypeOf<Database<Schema>>();
  expectTypeOf(standIn.attach(new Customers(standIn.db, standIn.uow))).toEqualTypeOf<Customers>();
}
