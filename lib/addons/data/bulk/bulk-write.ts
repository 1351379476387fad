import type { Database } from '../../../dialect/database.js';
import { InvalidInputError, StatementRefusedError } from '../../../errors/input-errors.js';
import { OutcomeUnknownError, PropagationError } from '../../../errors/transaction-errors.js';
import type { UnitOfWork } from '../../../transaction/unit-of-work.js';
import { checkPairing } from '../checks.js';
import type { LooseDatabase } from '../table/table-shape.js';
import { checkBulkOptions, type LooseBulkOptions } from './bulk-options.js';
import { maxPacketBytes, planBulk } from './bulk-plan.js';
import { BulkWriteError } from './bulk-write-error.js';
import { chunksOf } from './chunks.js';
import { isIterable, RowSource } from './row-source.js';
import type { BulkInsertOptions, BulkReport, BulkUpsertOptions } from './types.js';

const NOTHING: BulkReport = { rows: 0, chunks: 0 };

function after({ rows, chunks }: BulkReport, chunk: readonly unknown[]): BulkReport {
  return { rows: rows + chunk.length, chunks: chunks + 1 };
}

/** Reading a table's columns is refused for one reason only. */
function explainOpenStream(error: unknown): never {
  if (!(error instanceof StatementRefusedError)) throw error;
  throw new StatementRefusedError(
    "A query's stream holds this transaction's connection, so no row can be written. To commit " +
      'all rows or none, pass the result of execute(), or a generator that reads in pages. To ' +
      "keep the stream, use commit: 'per-chunk' outside a transaction.",
  );
}

function writeAtomically(
  db: LooseDatabase,
  uow: UnitOfWork,
  source: RowSource,
  options: LooseBulkOptions,
): Promise<BulkReport> {
  return uow.run(async () => {
    // The source starts inside the transaction, so that its own queries join it. They queue behind
    // this statement and fail with it, so a connection that is found dead can still be replaced.
    const [packetBytes] = await Promise.all([maxPacketBytes(db), source.start()]);
    if (!source.isRepeatable) uow.preventRetry();
    const { rules, write } = await planBulk(db, options, packetBytes).catch(explainOpenStream);
    let report = NOTHING;
    for await (const chunk of chunksOf(source.read(), rules)) {
      await write(chunk, report.rows);
      report = after(report, chunk);
      await options.onProgress?.(report);
    }
    return report;
  }, options.transaction);
}

async function writePerChunk(
  db: LooseDatabase,
  uow: UnitOfWork,
  source: RowSource,
  options: LooseBulkOptions,
): Promise<BulkReport> {
  if (uow.isActive) {
    throw new PropagationError(
      "commit: 'per-chunk' cannot run inside a transaction, which commits once. Call it outside " +
        'the transaction, or with Propagation.NotSupported.',
    );
  }
  void source.start();
  const { rules, write } = await planBulk(db, options, await maxPacketBytes(db));
  let report = NOTHING;
  let unknownRows = 0;
  try {
    for await (const chunk of chunksOf(source.read(), rules)) {
      await uow
        .run(() => write(chunk, report.rows), options.transaction)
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
  const source = isIterable(options?.rows) ? new RowSource(options.rows) : undefined;
  try {
    checkBulkOptions(options, method);
    if (!source) {
      throw new InvalidInputError('rows must be an array, an iterable or an async iterable.');
    }
    checkPairing(db, uow);
    // A retry of the caller would find the source half read or closed, and commit without its rows.
    if (!source.isRepeatable) uow.preventRetry();
    const write = options.commit === 'per-chunk' ? writePerChunk : writeAtomically;
    return await write(db, uow, source, options);
  } catch (error) {
    source?.release();
    throw error;
  }
}

/**
 * Inserts any number of rows, in statements that fit the server's packets. By default it commits all
 * of them or none, and joins the current transaction.
 *
 * @example
 * const rows = pipeline(upload, parse({ columns: true, bom: true }), () => {});
 * await bulkInsert(db, uow, { table: 'entry', rows });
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
