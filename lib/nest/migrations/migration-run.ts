import { Logger } from '@nestjs/common';
import type { Kysely } from 'kysely';
import type { Migration } from '../../config/options.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { classify } from '../../support/sql/classify.js';
import { tokenize } from '../../support/sql/tokenize.js';
import { type History, markBegun, readHistory, unmark, unmarkApplied } from './history.js';
import { loadMigrator } from './kysely-migrator.js';
import { loadMigrations } from './load-migrations.js';
import { MigrationError, reasonOf } from '../../errors/migration-error.js';

/** `start` is `latest` with nobody watching. A `to` of null is the state before the first. */
export type Goal = 'start' | 'latest' | 'up' | 'down' | { readonly to: string | null };

const logger = new Logger('Migrations');

/** Moves the schema toward a goal under the lock, and gives the migrations that it ran. */
export async function runMigrations(
  runtime: Runtime,
  db: Kysely<unknown>,
  goal: Goal,
): Promise<string[]> {
  const migrations = await loadMigrations(runtime.settings.migrations);
  const { adapter } = db.getExecutor();
  const lock = { lockTable: 'kysely_migration_lock', lockRowId: 'migration_lock' };
  return db.connection().execute(async (connection) => {
    // The Migrator would take the lock only after it has made its tables.
    await adapter.acquireMigrationLock(connection, lock);
    try {
      const history = await readHistory(connection);
      await unmarkApplied(connection, history);
      if (goal === 'start' && !isNeededAtStart(migrations, history)) return [];
      const steps = [...migrations].map(
        ([name, migration]) => [name, guard(runtime, name, migration, history)] as const,
      );
      return await migrate(runtime, connection, Object.fromEntries(steps), goal);
    } finally {
      await adapter.releaseMigrationLock(connection, lock);
    }
  });
}

/** A restart is no decision to repeat what a failed run has left half done. */
function isNeededAtStart(migrations: Map<string, Migration>, { applied, begun }: History): boolean {
  const pending = [...migrations.keys()].filter((name) => !applied.has(name));
  const unfinished = pending.find((name) => begun.has(name));
  if (unfinished === undefined) return pending.length > 0;
  throw new MigrationError(
    `Migration "${unfinished}" began earlier and did not finish, so start-up does not repeat it. ` +
      'Its earlier DDL and writes stay applied. Undo them or make it safe to repeat; then run ' +
      '"kysely migrate latest", or delete its row from kysely_migration_lock and start again.',
    { migration: unfinished },
  );
}

function guard(runtime: Runtime, name: string, migration: Migration, history: History): Migration {
  return {
    up: async (db) => {
      await markBegun(db, name);
      let mayHaveStored = history.begun.has(name);
      // The app's other statements count too, which errs on the side of keeping the mark.
      const stopWatching = runtime.events.on('query', ({ sql, error }) => {
        const { kind, mayStore } = classify(sql, tokenize(sql));
        const wasRefused = error && error.kind !== 'outcome-unknown' && kind !== 'opaque';
        mayHaveStored ||= mayStore && !wasRefused;
      });
      try {
        await migration.up(db);
      } catch (error) {
        if (!mayHaveStored) await unmark(db, name).catch(() => {});
        throw error;
      } finally {
        stopWatching();
      }
    },
    // Kysely would skip a migration that has no down, and go on to revert those beneath it.
    down: async (db) => {
      if (migration.down) return migration.down(db);
      throw new MigrationError('It has no down function.');
    },
  };
}

async function migrate(
  runtime: Runtime,
  db: Kysely<unknown>,
  migrations: Record<string, Migration>,
  goal: Goal,
): Promise<string[]> {
  const { Migrator, NO_MIGRATIONS } = await loadMigrator();
  const migrator = new Migrator({ db, provider: { getMigrations: async () => migrations } });
  const outcome = await (typeof goal === 'object'
    ? migrator.migrateTo(goal.to ?? NO_MIGRATIONS)
    : goal === 'up'
      ? migrator.migrateUp()
      : goal === 'down'
        ? migrator.migrateDown()
        : migrator.migrateToLatest());

  const { error: cause, results = [] } = outcome;
  const succeeded = results.filter(({ status }) => status === 'Success');
  for (const { migrationName, direction } of succeeded) {
    const verb = direction === 'Up' ? 'Applied' : 'Reverted';
    logger.log(`${verb} "${migrationName}" on database "${runtime.name}"`);
  }
  // A mark that is left on an applied migration means nothing, and goes with the next run.
  await readHistory(db)
    .then((history) => unmarkApplied(db, history))
    .catch(() => {});

  const completed = succeeded.map(({ migrationName }) => migrationName);
  if (!('error' in outcome)) return completed;
  const failed = results.find(({ status }) => status === 'Error');
  if (!failed) throw new MigrationError(`No migration was run: ${reasonOf(cause)}`, { cause });
  throw new MigrationError(
    `Migration "${failed.migrationName}" ` +
      `${failed.direction === 'Up' ? 'failed' : 'could not be reverted'}: ${reasonOf(cause)} ` +
      'Any DDL that it ran earlier stays applied, since the server cannot roll DDL back. ' +
      'Check the schema before you run it again.',
    { cause, migration: failed.migrationName, completed },
  );
}
