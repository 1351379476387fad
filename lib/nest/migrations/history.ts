import { type Kysely, sql } from 'kysely';
import { QueryError } from '../../errors/query-errors.js';

// These tables are Kysely's, and a stored format. On MySQL it keeps one unused row in the second;
// each further row there is ours, and names a migration that began and is not known to have ended.
const APPLIED = sql.table('kysely_migration');
const BEGUN = sql.table('kysely_migration_lock');

const NO_SUCH_TABLE = 1146;

export interface History {
  /** When each migration was applied. */
  readonly applied: ReadonlyMap<string, Date>;
  readonly begun: ReadonlySet<string>;
}

/** One cheap statement that needs no lock and creates nothing, so a health check can repeat it. */
export async function readHistory(db: Kysely<unknown>): Promise<History> {
  const applied = new Map<string, Date>();
  const begun = new Set<string>();
  try {
    const { rows } = await sql<{ name: string; at: string | null }>`
      select name, timestamp as at from ${APPLIED}
      union all select id, null from ${BEGUN} where id <> 'migration_lock'`.execute(db);
    for (const { name, at } of rows) {
      if (at === null) begun.add(name);
      else applied.set(name, new Date(at));
    }
  } catch (error) {
    if (!(error instanceof QueryError && error.errno === NO_SUCH_TABLE)) throw error;
  }
  return { applied, begun };
}

export async function markBegun(db: Kysely<unknown>, name: string): Promise<void> {
  await sql`insert into ${BEGUN} (id, is_locked) values (${name}, 1)
    on duplicate key update is_locked = 1`.execute(db);
}

export async function unmark(db: Kysely<unknown>, name: string): Promise<void> {
  await sql`delete from ${BEGUN} where id = ${name}`.execute(db);
}

/** Drops the marks of migrations that have been applied since, by this process or by kysely-ctl. */
export async function unmarkApplied(db: Kysely<unknown>, history: History): Promise<void> {
  for (const name of history.begun) if (history.applied.has(name)) await unmark(db, name);
}
