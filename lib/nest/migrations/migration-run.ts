import { Logger } from '@nestjs/common';
import type { Kysely } from 'kysely';
import type { Migration } from '../../config/options.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { MigrationError, reasonOf } from '../../errors/migration-error.js';
import { ChangeTracker } from './change-tracker.js';
import {
  createHistoryTables,
  type Direction,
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

const PARTLY_APPLIED =
  'Any DDL that it ran earlier stays applied, and so do writes that were committed. Check the ' +
  'schema and the data before you run it again.';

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
    const changes = new ChangeTracker(runtime);
    let hasRun = false;
    try {
      await runOne(db, name, known.get(name)!, direction, changes);
      hasRun = true;
      // In watch mode the app restarts as soon as a file is created, before its code is written.
      if (!changes.hasSeenSql && goal === 'start' && name === names.at(-1)) {
        logger.warn(`Migration "${name}" ran no SQL. To rerun it, delete it from kysely_migration`);
      }
      lastMs = Math.max(Date.now(), lastMs + 1);
      if (direction === 'up') await recordApplied(db, name, new Date(lastMs));
      else await recordReverted(db, name);
    } catch (cause) {
      // It stays marked as unfinished, unless it is known to have changed nothing.
      const mayHaveChanged =
        hasRun ||
        history.unfinished.has(name) ||
        (await changes.mayHaveChanged(db).catch(() => true));
      if (!mayHaveChanged) await unmark(db, name).catch(() => {});
      throw new MigrationError(
        `Migration "${name}" ${direction === 'up' ? 'failed' : 'could not be reverted'}: ` +
          `${reasonOf(cause)} ${mayHaveChanged ? PARTLY_APPLIED : 'It left the database unchanged.'}`,
        { cause, migration: name, completed },
      );
    }
    completed.push(name);
    const verb = direction === 'up' ? 'Applied' : 'Reverted';
    logger.log(`${verb} "${name}" on database "${runtime.name}"`);
  }
  return completed;
}

async function runOne(
  db: Kysely<unknown>,
  name: string,
  migration: Migration,
  direction: Direction,
  changes: ChangeTracker,
): Promise<void> {
  const run = migration[direction]?.bind(migration);
  if (!run) throw new MigrationError('It has no down function.');
  await markUnfinished(db, name, direction);
  await changes.track(() => run(db));
}
