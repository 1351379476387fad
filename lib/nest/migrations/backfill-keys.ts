import { type Kysely, type SelectQueryBuilder, sql } from 'kysely';
import { DatabaseConfigError } from '../../errors/input-errors.js';

export type LooseTables = Record<string, Record<string, unknown>>;

/** A date or a float comes back rounded, so a walk could skip rows or never end. */
export function isExactKey(value: unknown): boolean {
  const isTextOrBig = typeof value === 'string' || typeof value === 'bigint';
  return isTextOrBig || Number.isSafeInteger(value) || Buffer.isBuffer(value);
}

/** BIGINTs above 2^53 come as strings, and MySQL 5.7 compares a list of mixed types as floats. */
function ofOneType(keys: unknown[]): unknown[] {
  return keys.some((key) => typeof key === 'string') ? keys.map(String) : keys;
}

/** The keys of the query's rows. Each is sure to find its row when it is sent back. */
export async function readKeys(
  db: Kysely<LooseTables>,
  query: SelectQueryBuilder<LooseTables, string, object>,
  key: string,
): Promise<unknown[]> {
  const column = sql.ref(key);
  // The aliases are in lower case for naming plugins, and must not hide the column from ORDER BY.
  const rows = await query
    .select([
      column.as('k'),
      sql<string>`hex(concat(${column}))`.as('steadybytes'),
      sql<string>`charset(${column})`.as('steadycharset'),
    ])
    .execute();
  const keys = rows.map(({ k }) => k);
  if (!keys.every(isExactKey)) {
    throw new DatabaseConfigError([`backfill.key "${key}" must hold whole numbers, text or bytes`]);
  }
  const charset = String(rows[0]?.steadycharset ?? 'binary');
  if (charset === 'binary') return ofOneType(keys);

  const comesBack = rows.map(
    ({ k, steadybytes }) =>
      sql`hex(convert(${k} using ${sql.raw(charset)})) = ${String(steadybytes)}`,
  );
  const check = await sql`select 1 from dual where ${sql.join(comesBack, sql` and `)}`.execute(db);
  if (check.rows.length > 0) return keys;
  throw new DatabaseConfigError([
    `backfill.key "${key}" holds text that changes on its way between the column's character set ` +
      "and the connection's, so its row would be missed; use another key, such as the id, or " +
      'utf8mb4 for both the column and connection.charset',
  ]);
}
