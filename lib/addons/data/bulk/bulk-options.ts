import { checkTransactionOptions } from '../../../config/transaction-options.js';
import { unknownKeyProblems } from '../../../config/unknown-keys.js';
import { DatabaseConfigError, InvalidInputError } from '../../../errors/input-errors.js';
import { checkOptions, isCount } from '../checks.js';
import type { Row } from '../table/table-shape.js';
import type { BulkInsertOptions, BulkUpsertOptions } from './types.js';

type Tables = Record<string, Row>;

export type LooseBulkOptions = BulkInsertOptions<Tables, string> &
  Partial<BulkUpsertOptions<Tables, string>>;

const INSERT_OPTIONS = [
  'table',
  'rows',
  'commit',
  'chunkRows',
  'chunkBytes',
  'onProgress',
  'transaction',
];
const UNIT_OPTIONS = [
  'isolationLevel',
  'timeoutMs',
  'lockTimeoutMs',
  'retry',
  'verifyCommit',
  'signal',
];

export function checkBulkOptions(
  options: LooseBulkOptions,
  method: 'bulkInsert' | 'bulkUpsert',
): void {
  const isUpsert = method === 'bulkUpsert';
  checkOptions(options, isUpsert ? [...INSERT_OPTIONS, 'update', 'set'] : INSERT_OPTIONS, method);
  const { table, rows, commit, onProgress, transaction = {}, update } = options;
  checkTransactionOptions(transaction);
  const problems = unknownKeyProblems(transaction, UNIT_OPTIONS, 'transaction');
  if (typeof table !== 'string' || table === '') problems.push('table must name a table');
  if (![undefined, 'once', 'per-chunk'].includes(commit))
    problems.push("commit must be 'once' or 'per-chunk'");
  for (const name of ['chunkRows', 'chunkBytes'] as const) {
    if (!isCount(options[name] ?? 1)) problems.push(`${name} must be a whole number, 1 or more`);
  }
  if (onProgress !== undefined && typeof onProgress !== 'function')
    problems.push('onProgress must be a function');
  if (isUpsert && !(Array.isArray(update) && update.length > 0)) {
    problems.push('update must list one or more columns to overwrite');
  }
  if (problems.length > 0) throw new DatabaseConfigError(problems);

  const isObject = typeof rows === 'object' && rows !== null;
  if (isObject && (Symbol.iterator in rows || Symbol.asyncIterator in rows)) return;
  throw new InvalidInputError('rows must be an array, an iterable or an async iterable.');
}
