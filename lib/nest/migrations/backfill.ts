import { Logger } from '@nestjs/common';
import type { Kysely, SelectType } from 'kysely';
import {
  callback,
  count,
  durationOrZero,
  filledText,
  isRecord,
  nested,
  satisfying,
} from '../../config/fields.js';
import type { RetryOptions } from '../../config/options.js';
import { DEFAULT_RETRY, overrideRetry } from '../../config/retry-settings.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import type { KyselyOf } from '../../support/kysely-of.js';
import { governs, type UnitOfWork } from '../../transaction/unit-of-work.js';
import { isExactKey, type LooseTables, readKeys } from './backfill-keys.js';
import { transactWithRetries } from './batch-runner.js';
import { checkOptions, refuseInsideUnit } from './checks.js';
import { pause } from '../../support/timing/pause.js';

/** The keys that one run of a backfill is to handle. */
export interface BackfillBatch<Key> {
  /** In ascending order, and never empty. */
  readonly keys: Key[];
  /** The highest of `keys`. */
  readonly lastKey: Key;
}

/** What one call has committed. */
export interface BackfillProgress<Key> {
  /** Batches that are committed. */
  readonly batches: number;
  /** Keys that were handed to `run`. */
  readonly rows: number;
  /** Give it as `after` to resume. */
  readonly lastKey: Key | undefined;
}

/** What `backfill` walks, and how fast. */
export interface BackfillOptions<
  DB,
  Table extends keyof DB & string,
  Column extends keyof DB[Table] & string,
  Key = NonNullable<SelectType<DB[Table][Column]>>,
> {
  /** The table to walk, in the schema of `db`. */
  table: Table;
  /** A unique, indexed column of whole numbers, text or bytes. Rows where it is NULL are skipped. */
  key: Column;
  /** Does one batch in a transaction. After a transient fault it runs again for the same keys. */
  run: (transaction: Kysely<DB>, batch: BackfillBatch<Key>) => Promise<unknown>;
  /** Default 1 000. */
  batchSize?: number;
  /** The pause between batches. Default 10. */
  pauseMs?: number;
  /** Start after this key. */
  after?: Key | undefined;
  /** Called after each commit, and awaited, so it can also hold the next batch back. */
  onProgress?: (progress: BackfillProgress<Key>) => unknown;
  /** Stops before the next batch, rejecting with the signal's reason. */
  signal?: AbortSignal;
  /** Retries of one batch. */
  retry?: RetryOptions | false;
  /** Makes each batch a unit of work of `db`'s database, which the app's services then join. */
  uow?: UnitOfWork;
}

const fields = {
  table: filledText,
  key: filledText,
  run: callback(),
  batchSize: count(1),
  pauseMs: durationOrZero,
  after: satisfying(isExactKey, 'must be a whole number, a string or a Buffer'),
  onProgress: callback(),
  signal: satisfying((value) => value instanceof AbortSignal, 'must be an AbortSignal'),
  retry: nested,
  uow: satisfying(
    (value) => isRecord(value) && typeof value.run === 'function',
    'must be a UnitOfWork',
  ),
} satisfies Record<keyof BackfillOptions<never, never, never>, unknown>;

/**
 * Walks a table by its key and commits one batch at a time, so that locks are few and brief. It
 * ends at the highest key that the table had when it began.
 *
 * @example
 * await backfill(db, {
 *   table: 'account',
 *   key: 'id',
 *   run: (trx, { keys }) =>
 *     trx.updateTable('account').set({ currency: 'EUR' }).where('id', 'in', keys).execute(),
 * });
 */
export async function backfill<
  DB,
  Table extends keyof DB & string,
  Column extends keyof DB[Table] & string,
>(
  db: KyselyOf<DB>,
  options: BackfillOptions<DB, Table, Column>,
): Promise<BackfillProgress<NonNullable<SelectType<DB[Table][Column]>>>> {
  type Key = NonNullable<SelectType<DB[Table][Column]>>;
  const given = checkOptions('backfill', fields, options, ['table', 'key', 'run']);
  const { batchSize = 1_000, pauseMs = 10 } = given;
  const { table, key, run, after, onProgress, signal, retry, uow } = options;
  const retrySettings = overrideRetry(DEFAULT_RETRY, retry);
  // Its transactions would not cover the batch, and nothing would say so.
  if (uow && !governs(uow, db)) {
    throw new DatabaseConfigError(['backfill.uow belongs to another database than db']);
  }
  refuseInsideUnit('backfill', db);
  signal?.throwIfAborted();

  const loose = db as unknown as Kysely<LooseTables>;
  // A builder, as withSchema does not reach a table in raw SQL.
  const all = loose.selectFrom(table as string);
  const column: string = key;
  // Read ahead of the batch's transaction, whose snapshot would otherwise predate its locks.
  const keysOf = (query: typeof all): Promise<Key[]> =>
    readKeys(loose, query, column) as Promise<Key[]>;
  if (await all.select(column).where(column, 'is', null).limit(1).executeTakeFirst()) {
    new Logger('Migrations').warn(`backfill skips rows of "${table}" whose "${key}" is NULL`);
  }

  const withKey = all.where(column, 'is not', null);
  const [highest] = await keysOf(withKey.orderBy(column, 'desc').limit(1));
  let progress: BackfillProgress<Key> = { batches: 0, rows: 0, lastKey: after };
  while (highest !== undefined) {
    const rest = progress.lastKey === undefined ? all : all.where(column, '>', progress.lastKey);
    const keys = await keysOf(rest.where(column, '<=', highest).orderBy(column).limit(batchSize));
    const lastKey = keys.at(-1);
    if (lastKey === undefined) break;
    if (progress.batches > 0 && pauseMs > 0) await pause(pauseMs, signal);
    signal?.throwIfAborted();
    const work = (transaction: Kysely<DB>): Promise<unknown> =>
      run(transaction, { keys: [...keys], lastKey });
    if (uow) await uow.run(() => work(db), { retry });
    else await transactWithRetries<DB>(db, work, retrySettings, signal);
    progress = { batches: progress.batches + 1, rows: progress.rows + keys.length, lastKey };
    await onProgress?.(progress);
  }
  return progress;
}
