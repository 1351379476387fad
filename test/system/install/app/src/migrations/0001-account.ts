import { type Kysely, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema
    .createTable('account')
    .addColumn('id', 'integer', (column) => column.primaryKey())
    .addColumn('cents', 'integer', (column) => column.notNull())
    .execute();
  await sql`insert into account values (1, 100), (2, 100)`.execute(db);
}
