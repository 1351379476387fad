import type { Kysely } from 'kysely';

/** `transfer_id` is not unique on purpose: the chaos run must be able to see a second receipt. */
export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema
    .createTable('receipt')
    .addColumn('id', 'bigint', (column) => column.primaryKey().autoIncrement())
    .addColumn('transfer_id', 'bigint', (column) => column.notNull())
    .execute();
}

export async function down(db: Kysely<unknown>): Promise<void> {
  await db.schema.dropTable('receipt').execute();
}
