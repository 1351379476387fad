import type { Insertable, Updateable, UpdateObject } from 'kysely';
import type { TransactionOptions } from '../../../config/transaction-options.js';

/** How much a bulk write has sent. */
export interface BulkReport {
  /** Rows of the source that were written, counted from its first. */
  readonly rows: number;
  /** Statements that were sent for them. */
  readonly chunks: number;
}

/** What `bulkInsert` writes, and in what pieces. */
export interface BulkInsertOptions<DB, Table extends keyof DB> {
  /** The table to write to. */
  table: Table;
  /** Anything but an array is read once, a chunk at a time, and is closed if the write fails. */
  rows: Iterable<Insertable<DB[Table]>> | AsyncIterable<Insertable<DB[Table]>>;
  /** `once` commits all rows or none. `per-chunk` makes each chunk a transaction. Default `once`. */
  commit?: 'once' | 'per-chunk';
  /** The most rows in a statement. Default 1,000. */
  chunkRows?: number;
  /** The most bytes in a statement. Default 1 MiB, and always below `max_allowed_packet`. */
  chunkBytes?: number;
  /** Awaited after each chunk. With `commit: 'once'` those rows are not yet committed. */
  onProgress?: (report: BulkReport) => unknown;
  /** For the one transaction, or for each chunk's. */
  transaction?: Pick<
    TransactionOptions,
    'isolationLevel' | 'timeoutMs' | 'lockTimeoutMs' | 'retry' | 'verifyCommit' | 'signal'
  >;
}

/** Adds what to change where a unique key is taken. */
export interface BulkUpsertOptions<DB, Table extends keyof DB> extends BulkInsertOptions<
  DB,
  Table
> {
  /** The columns to overwrite where a row's unique key is taken. Every row must have them. */
  update: readonly (keyof Updateable<DB[Table]> & string)[];
  /** Further changes to such a row, such as raising its version. */
  set?: UpdateObject<DB, Table>;
}
