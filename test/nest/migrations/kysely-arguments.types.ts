// Type tests. They never run: `npm run typecheck` fails if one does not hold.
import type { Generated, Kysely } from 'kysely';
import { type Database, ledgerMigration } from 'nestjs-steady-mysql';
import { backfill, type Migration, onlineDdl } from 'nestjs-steady-mysql/migrations';
import { outboxMigration } from 'nestjs-steady-mysql/outbox';
import { expectTypeOf } from 'vitest';

// Two tables, since TypeScript infers a schema of one table correctly by chance.
interface Schema {
  account: { id: Generated<number>; cents: number };
  note: { code: string; text: string };
}

declare const database: Database<Schema>;
declare const kysely: Kysely<Schema>;
declare const subclass: Database<Schema> & { readonly extra: true };
declare const untyped: Kysely<unknown>;
declare const loose: Kysely<any>;
const run = async () => {};

await onlineDdl(database, database.schema.alterTable('note').addColumn('seen', 'integer'));
await onlineDdl(kysely, '');
await onlineDdl(subclass, '');
await onlineDdl(untyped, '');
await onlineDdl(loose, '');
await onlineDdl<Schema>(database, '');
// @ts-expect-error It is no Kysely.
await onlineDdl(database.schema, '');

await backfill(database, {
  table: 'account',
  key: 'id',
  run: async (trx, { keys }) => {
    expectTypeOf(trx).toEqualTypeOf<Kysely<Schema>>();
    expectTypeOf(keys).toEqualTypeOf<number[]>();
  },
});
const { lastKey } = await backfill(subclass, { table: 'note', key: 'code', run });
expectTypeOf(lastKey).toEqualTypeOf<string | undefined>();
await backfill(kysely, { table: 'note', key: 'code', run });
await backfill(loose, { table: 'any', key: 'any', run });
await backfill<Schema, 'note', 'code'>(database, { table: 'note', key: 'code', run });
// @ts-expect-error There is no such table.
await backfill(database, { table: 'missing', key: 'id', run });
// @ts-expect-error The column is in the other table.
await backfill(database, { table: 'note', key: 'id', run });

/** A caller's own generic function can pass its instance on. */
export const addColumn = <DB>(db: Kysely<DB>) => onlineDdl(db, '');

for (const migration of [ledgerMigration, outboxMigration]) {
  migration satisfies Migration;
  migration.up satisfies (db: Kysely<Schema>) => Promise<void>;
  for (const step of [migration.up, migration.down]) {
    await step(database);
    await step(kysely);
    await step(subclass);
    await step(untyped);
    await step(loose);
    // @ts-expect-error It is no Kysely.
    await step({});
  }
}
