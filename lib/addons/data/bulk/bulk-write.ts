import type { Database } from '../../../dialect/database.js';
import { OutcomeUnknownError, PropagationError } from '../../../errors/transaction-errors.js';
import type { UnitOfWork } from '../../../transaction/unit-of-work.js';
import { checkPairing } from '../checks.js';
import type { LooseDatabase } from '../table/table-shape.js';
import { checkBulkOptions, type LooseBulkOptions } from './bulk-options.js';
import { planBulk } from './bulk-plan.js';
import { BulkWriteError } from './bulk-write-error.js';
import { chunksOf } from './chunks.js';
import type { BulkInsertOptions, BulkReport, BulkUpsertOptions } from './types.js';

const NOTHING: BulkReport = { rows: 0, chunks: 0 };

function after({ rows, chunks }: BulkReport, chunk: readonly unknown[]): BulkReport {
  return { rows: rows + chunk.length, chunks: chunks + 1 };
}

/**
 * Only an array is sure to give its rows again. With any other source a retry of this transaction, or
 * of one further out, would find it half read, and commit without the rows that it had taken.
 */
function beginReading(uow: UnitOfWork, { rows }: LooseBulkOptions): LooseBulkOptions['rows'] {
  if (!Array.isArray(rows)) uow.preventRetry();
  return rows;
}

function writeAtomically(
  db: LooseDatabase,
  uow: UnitOfWork,
  options: LooseBulkOptions,
): Promise<BulkReport> {
  return uow.run(async () => {
    const { rules, write } = await planBulk(db, options);
    let report = NOTHING;
    for await (const chunk of chunksOf(beginReading(uow, options), rules)) {
      await write(chunk);
      report = after(report, chunk);
      await options.onProgress?.(report);
    }
    return report;
  }, options.transaction);
}

async function writePerChunk(
  db: LooseDatabase,
  uow: UnitOfWork,
  options: LooseBulkOptions,
): Promise<BulkReport> {
  if (uow.isActive) {
    throw new PropagationError(
      "commit: 'per-chunk' cannot run inside a transaction, which commits once. Call it outside " +
        'the transaction, or with Propagation.NotSupported.',
    );
  }
  const { rules, write } = await planBulk(db, options);
  let report = NOTHING;
  let unknownRows = 0;
  try {
    for await (const chunk of chunksOf(beginReading(uow, options), rules)) {
      await uow
        .run(() => write(chunk), options.transaction)
        .catch((error: unknown) => {
          if (error instanceof OutcomeUnknownError) unknownRows = chunk.length;
          throw error;
        });
      report = after(report, chunk);
      await options.onProgress?.(report);
    }
    return report;
  } catch (error) {
    throw new BulkWriteError(report.rows, unknownRows, error);
  }
}

async function bulkWrite(
  method: 'bulkInsert' | 'bulkUpsert',
  db: LooseDatabase,
  uow: UnitOfWork,
  options: LooseBulkOptions,
): Promise<BulkReport> {
  checkBulkOptions(options, method);
  checkPairing(db, uow);
  return (options.commit === 'per-chunk' ? writePerChunk : writeAtomically)(db, uow, options);
}

/**
 * Inserts any number of rows, in statements that fit the server's packets. By default it commits all
 * of them or none, and joins the current transaction.
 *
 * @example
 * await bulkInsert(db, uow, { table: 'entry', rows: parse(upload), commit: 'per-chunk' });
 */
export function bulkInsert<DB, Table extends keyof DB & string>(
  db: Database<DB>,
  uow: UnitOfWork,
  options: BulkInsertOptions<NoInfer<DB>, Table>,
): Promise<BulkReport> {
  return bulkWrite('bulkInsert', db as never, uow, options as never);
}

/**
 * Like `bulkInsert`, but a row whose unique key is taken updates the row that has it.
 *
 * @example
 * await bulkUpsert(db, uow, { table: 'rate', rows: rates, update: ['percent'] });
 */
export function bulkUpsert<DB, Table extends keyof DB & string>(
  db: Database<DB>,
  uow: UnitOfWork,
  options: BulkUpsertOptions<NoInfer<DB>, Table>,
): Promise<BulkReport> {
  return bulkWrite('bulkUpsert', db as never, uow, options as never);
}
