import { callback, filledText, nested, oneOf, satisfying } from '../../../config/fields.js';
import { readSection, type Shape } from '../../../config/section.js';
import { checkTransactionOptions } from '../../../config/transaction-options.js';
import { readMethodOptions } from '../checks.js';
import type { Row } from '../table/table-shape.js';
import type { BulkInsertOptions, BulkUpsertOptions } from './types.js';

type Tables = Record<string, Row>;

export type LooseBulkOptions = BulkInsertOptions<Tables, string> &
  Partial<BulkUpsertOptions<Tables, string>>;

const size = satisfying<number>(
  (value) => Number.isSafeInteger(value) && Number(value) >= 1,
  'must be a whole number, 1 or more',
);

const INSERT_FIELDS = {
  table: filledText,
  rows: nested,
  commit: oneOf(['once', 'per-chunk']),
  chunkRows: size,
  chunkBytes: size,
  onProgress: callback(),
  transaction: nested,
};

const UPSERT_FIELDS = {
  ...INSERT_FIELDS,
  update: satisfying(
    (value) => Array.isArray(value) && value.length > 0,
    'must list one or more columns to overwrite',
  ),
  set: nested,
};

/** The ones that make sense here. `checkTransactionOptions` checks their values. */
const TRANSACTION_FIELDS = {
  isolationLevel: nested,
  timeoutMs: nested,
  lockTimeoutMs: nested,
  retry: nested,
  verifyCommit: nested,
  signal: nested,
};

export function checkBulkOptions(
  options: LooseBulkOptions,
  method: 'bulkInsert' | 'bulkUpsert',
): void {
  const isUpsert = method === 'bulkUpsert';
  const fields: Shape = isUpsert ? UPSERT_FIELDS : INSERT_FIELDS;
  readMethodOptions(fields, options, method, {
    required: isUpsert ? ['table', 'update'] : ['table'],
    check: ({ transaction }, problems) =>
      void readSection(TRANSACTION_FIELDS, transaction, 'transaction', problems),
  });
  checkTransactionOptions(options.transaction);
}
