import { Logger } from '@nestjs/common';
import type { Kysely } from 'kysely';
import type { Migration } from '../../config/options.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { MigrationError, reasonOf } from '../../errors/migration-error.js';
import { ChangeTracker } from './change-tracker.js';
import {
  createHistoryTables,
  type Direction,
  type History,
  LOCK_OPTIONS,
  markUnfinished,
  readHistory,
  recordApplied,
  recordReverted,
  unmark,
} from './history.js';
import { loadMigrations } from './load-migrations.js';
import { type Goal, planRun } from './plan.js';

const logger = new Logger('Migrations');

/**
 * Moves the schema toward a goal under the lock, and gives the migrations that it ran.
 *
 * Kysely's Migrator is not used: 0.28 and 0.29 export it from different paths, and a bundler fails
 * on the path that is missing.
 */
export async function runMigrations(
  runtime: Runtime,
  db: Kysely<unknown>,
  goal: Goal,
): Promise<string[]> {
  const known = await loadMigrations(runtime.settings.migrations);
  const { adapter } = db.getExecutor();
  return db.connection().execute(async (connection) => {
    await adapter.acquireMigrationLock(connection, LOCK_OPTIONS);
    try {
      return await runLocked(runtime, connection, known, goal);
    } finally {
      await adapter.releaseMigrationLock(connection, LOCK_OPTIONS);
    }
  });
}

async function runLocked(
  runtime: Runtime,
  db: Kysely<unknown>,
  known: ReadonlyMap<string, Migration>,
  goal: Goal,
): Promise<string[]> {
  const history = await readHistory(db);
  const { allowUnorderedMigrations } = runtime.settings.migrations;
  const { direction, names } = planRun(known, history, goal, allowUnorderedMigrations);
  if (!history.hasTables) {
    await createHistoryTables(db).catch((cause: unknown) => {
      throw new MigrationError(`No migration was run: ${reasonOf(cause)}`, { cause });
    });
  }

  // The times give the order of reverting, so they must rise even where clocks differ.
  let lastMs = Math.max(0, ...Array.from(history.applied.values(), (at) => at.getTime() || 0));
  const completed: string[] = [];
  for (const name of names) {
    try {
      const hasRunSql = await runOne(runtime, db, history, name, known.get(name)!, direction);
      // In watch mode the app restarts as soon as a file is created, before its code is written.
      if (!hasRunSql && goal === 'start' && name === names.at(-1)) {
        logger.warn(`Migration "${name}" ran no SQL. To rerun it, delete it from kysely_migration`);
      }
      lastMs = Math.max(Date.now(), lastMs + 1);
      if (direction === 'up') await recordApplied(db, name, new Date(lastMs));
      else await recordReverted(db, name);
    } catch (cause) {
      throw new MigrationError(
        `Migration "${name}" ${direction === 'up' ? 'failed' : 'could not be reverted'}: ` +
          `${reasonOf(cause)} Any DDL that it ran earlier stays applied, since the server cannot ` +
          'roll DDL back. Check the schema before you run it again.',
        { cause, migration: name, completed },
      );
    }
    completed.push(name);
    const verb = direction === 'up' ? 'Applied' : 'Reverted';
    logger.log(`${verb} "${name}" on database "${runtime.name}"`);
  }
  return completed;
}

/**
 * Says whether the migration ran any SQL. It stays marked as unfinished, unless it fails and is
 * known to have changed nothing.
 */
async function runOne(
  runtime: Runtime,
  db: Kysely<unknown>,
  history: History,
  name: string,
  migration: Migration,
  direction: Direction,
): Promise<boolean> {
  const run = migration[direction]?.bind(migration);
  if (!run) throw new MigrationError('It has no down function.');
  await markUnfinished(db, name, direction);
  const changes = new ChangeTracker(runtime);
  try {
    await changes.track(() => run(db));
    return changes.hasSeenSql;
  } catch (error) {
    const isMarkNeeded =
      history.unfinished.has(name) || (await changes.mayHaveChanged(db).catch(() => true));
    if (!isMarkNeeded) await unmark(db, name).catch(() => {});
    throw error;
  }
}
