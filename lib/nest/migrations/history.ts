import { type Kysely, sql } from 'kysely';

// These tables are Kysely's, and a stored format. On MySQL it keeps one unused row in the second;
// each further row there is ours, and marks a migration that began and is not known to have ended.
const APPLIED = 'kysely_migration';
const MARKS = 'kysely_migration_lock';
const KYSELY_ROW = 'migration_lock';
/** A mark's `is_locked`. */
const MARK_OF = { up: 1, down: 2 } as const;

export const LOCK_OPTIONS = { lockTable: MARKS, lockRowId: KYSELY_ROW };

export type Direction = 'up' | 'down';

type HistoryTables = {
  [APPLIED]: { name: string; timestamp: string };
  [MARKS]: { id: string; is_locked: number };
};

export interface History {
  /** When each migration was applied, oldest first. */
  readonly applied: ReadonlyMap<string, Date>;
  /** The migrations whose `up` or `down` is running, or stopped part-way. */
  readonly unfinished: ReadonlyMap<string, Direction>;
  readonly hasTables: boolean;
}

const typed = (db: Kysely<unknown>): Kysely<HistoryTables> => db as Kysely<HistoryTables>;

/** It is cheap, needs no lock and creates nothing, so a health check can call it often. */
export async function readHistory(db: Kysely<unknown>): Promise<History> {
  // Asked first, since a query on a missing table would count as a failure in health and metrics.
  const { rows: tables } = await sql<{ name: string }>`
    select table_name as name from information_schema.tables
    where table_schema = database() and table_name in (${APPLIED}, ${MARKS})`.execute(db);
  // The tables may differ in collation, which a union of their own columns would refuse.
  const parts = tables.map(({ name }) =>
    name === APPLIED
      ? sql`select convert(name using utf8mb4) as name, timestamp as at, 0 as mark
          from ${sql.table(APPLIED)}`
      : sql`select convert(id using utf8mb4) as name, null as at, is_locked as mark
          from ${sql.table(MARKS)} where id <> ${KYSELY_ROW}`,
  );
  // One statement, so that both tables are seen at the same moment.
  const query = sql<{ name: string; at: string | null; mark: number | string }>`
    ${sql.join(parts, sql` union all `)} order by at, name`;
  const rows = parts.length > 0 ? (await query.execute(db)).rows : [];

  const applied = new Map<string, Date>();
  const unfinished = new Map<string, Direction>();
  for (const { name, at } of rows) if (at !== null) applied.set(name, new Date(at));
  for (const { name, at, mark } of rows) {
    const direction = Number(mark) === MARK_OF.down ? 'down' : 'up';
    // A mark means nothing once the history row shows that the migration has ended.
    if (at === null && applied.has(name) === (direction === 'down'))
      unfinished.set(name, direction);
  }
  return { applied, unfinished, hasTables: tables.length === 2 };
}

/** Makes them as Kysely's Migrator does, so that either can go on from the other. */
export async function createHistoryTables(db: Kysely<unknown>): Promise<void> {
  await sql`create table if not exists ${sql.table(APPLIED)} (
    name varchar(255) not null primary key, timestamp varchar(255) not null)`.execute(db);
  await sql`create table if not exists ${sql.table(MARKS)} (
    id varchar(255) not null primary key, is_locked integer default 0 not null)`.execute(db);
  await writeMark(db, KYSELY_ROW, 0);
}

export function markUnfinished(
  db: Kysely<unknown>,
  name: string,
  direction: Direction,
): Promise<void> {
  return writeMark(db, name, MARK_OF[direction]);
}

async function writeMark(db: Kysely<unknown>, id: string, mark: number): Promise<void> {
  await typed(db)
    .insertInto(MARKS)
    .values({ id, is_locked: mark })
    .onDuplicateKeyUpdate({ is_locked: mark })
    .execute();
}

export async function unmark(db: Kysely<unknown>, name: string): Promise<void> {
  await typed(db).deleteFrom(MARKS).where('id', '=', name).execute();
}

// The next two send the very SQL of Kysely's Migrator. The dialect takes it for the end of a
// migration: it commits, restores the connection and deletes the mark.

export async function recordApplied(db: Kysely<unknown>, name: string, at: Date): Promise<void> {
  await typed(db).insertInto(APPLIED).values({ name, timestamp: at.toISOString() }).execute();
}

export async function recordReverted(db: Kysely<unknown>, name: string): Promise<void> {
  await typed(db).deleteFrom(APPLIED).where('name', '=', name).execute();
}
