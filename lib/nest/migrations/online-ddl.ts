import { type Compilable, CompiledQuery, type Kysely, type RawBuilder, sql } from 'kysely';
import { count, duration, durationOrZero } from '../../config/fields.js';
import { DatabaseConfigError, StatementRefusedError } from '../../errors/input-errors.js';
import { DeadlockError, LockTimeoutError, QueryError } from '../../errors/query-errors.js';
import type { KyselyOf } from '../../support/kysely-of.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';
import { withQueryOptions } from '../../transaction/query-options.js';
import { checkOptions, refuseInsideUnit } from './checks.js';
import { reasonOf } from '../../errors/migration-error.js';
import { type OnlineDdlAlgorithm, onlineVariants } from './online-variants.js';
import { pause } from '../../support/timing/pause.js';

/** How long `onlineDdl` tries for the metadata lock. */
export interface OnlineDdlOptions {
  /** The longest that traffic queues behind one try, rounded up to seconds. Default 1 000. */
  lockTimeoutMs?: number;
  /** Tries in all, while the table is in use by a long transaction. Default 20. */
  maxAttempts?: number;
  /** The pause between tries, in which queued traffic catches up. Default 2 000. */
  retryDelayMs?: number;
}

const fields = {
  lockTimeoutMs: duration,
  maxAttempts: count(1),
  retryDelayMs: durationOrZero,
} satisfies Record<keyof OnlineDdlOptions, unknown>;

/** An algorithm that this server lacks, or cannot use for this change, with and without a reason. */
const UNSUPPORTED = new Set([1800, 1845, 1846]);

function isUnsupported(error: unknown): error is QueryError {
  if (!(error instanceof QueryError) || error.errno === undefined) return false;
  // MySQL 8 has further numbers for a table that has used up its instant changes.
  return UNSUPPORTED.has(error.errno) || (error.errno > 4_000 && /INPLACE/.test(error.message));
}

/**
 * Changes a table without stalling its traffic, and says how: instantly, in place, or by a copy
 * while writes go on. A change that would block writes is refused with `StatementRefusedError`.
 *
 * @example
 * await onlineDdl(db, db.schema.alterTable('account').addColumn('currency', 'char(3)'));
 */
export async function onlineDdl<DB>(
  db: KyselyOf<DB>,
  change: Compilable | RawBuilder<unknown> | string,
  options: OnlineDdlOptions = {},
): Promise<OnlineDdlAlgorithm> {
  const given = checkOptions('onlineDdl', fields, options);
  const { lockTimeoutMs = 1_000, maxAttempts = 20, retryDelayMs = 2_000 } = given;
  refuseInsideUnit('onlineDdl', db);
  if (typeof change !== 'string' && typeof change?.compile !== 'function') {
    throw new DatabaseConfigError(['onlineDdl takes SQL, or a builder that has not been executed']);
  }
  const query = typeof change === 'string' ? CompiledQuery.raw(change) : change.compile(db);
  const variants = onlineVariants(query.sql);
  const { timeoutMs = 0, signal } = currentContext().query ?? {};

  return withLockWait(db, Math.ceil(lockTimeoutMs / 1_000), async (connection) => {
    let attempts = 1;
    /** Gives the server's refusal, if it cannot make the change in this way. */
    const run = async (text: string): Promise<QueryError | undefined> => {
      for (; ; attempts++) {
        try {
          const variant = CompiledQuery.raw(text, [...query.parameters]);
          await withQueryOptions({ timeoutMs }, () => connection.executeQuery(variant));
          return undefined;
        } catch (error) {
          if (isUnsupported(error)) return error;
          // Only these two say for certain that the table is as it was.
          const wasBusy = error instanceof LockTimeoutError || error instanceof DeadlockError;
          if (!wasBusy) throw error;
          if (attempts >= maxAttempts) throw stayedBusy(error, attempts);
        }
        await pause(retryDelayMs, signal);
      }
    };
    let cause!: QueryError;
    for (const [algorithm, text] of variants) {
      const refusal = await run(text);
      if (!refusal) return algorithm;
      // This refusal says what is special about the change.
      if (algorithm === 'inplace') cause = refusal;
    }
    throw new StatementRefusedError(
      `This change would block writes to the table, so it was not made: ${reasonOf(cause)} Make ` +
        'it in steps (add a column, backfill, switch over), or run it plainly at a quiet time.',
      { cause, code: cause.code, errno: cause.errno },
    );
  });
}

function stayedBusy(cause: QueryError, attempts: number): LockTimeoutError {
  return new LockTimeoutError(
    `The table was not changed: it was in use at each of ${attempts} tries (maxAttempts). Look ` +
      'for a long transaction in information_schema.innodb_trx.',
    { cause, code: cause.code, errno: cause.errno, sqlState: cause.sqlState },
  );
}

/** A migration goes on using its connection, so the setting is put back. */
function withLockWait<DB, Result>(
  db: KyselyOf<DB>,
  seconds: number,
  work: (connection: Kysely<DB>) => Promise<Result>,
): Promise<Result> {
  return db
    .withoutPlugins()
    .connection()
    .execute(async (connection) => {
      const set = (value: number): Promise<unknown> =>
        sql`set session lock_wait_timeout = ${sql.lit(value)}`.execute(connection);
      const { rows } = await sql<{ was: unknown }>`
        select @@session.lock_wait_timeout as was`.execute(connection);
      await set(seconds);
      try {
        return await work(connection);
      } finally {
        // Free of the caller's signal, this fails only with the connection, which takes the setting along.
        const context = { ...currentContext(), query: undefined };
        await runInContext(context, () => set(Number(rows[0]!.was))).catch(() => {});
      }
    });
}
