import { readOptions } from '../config/section.js';
import { transactionOptionFields } from '../config/transaction-options.js';
import { runCallback } from './run-callback.js';
import { currentContext, type QueryOptions } from './state/context.js';

const FIELDS = {
  timeoutMs: transactionOptionFields.timeoutMs,
  signal: transactionOptionFields.signal,
};

/**
 * Runs `work` with other limits for each statement that it makes, on any database. A query that
 * `work` returns unstarted, as Knex, Drizzle and Prisma do, is started, and its promise is returned.
 *
 * @example
 * const rows = await withQueryOptions({ timeoutMs: 300_000 }, () => yearlyReport.execute());
 */
export function withQueryOptions<Result>(options: QueryOptions, work: () => Result): Result {
  readOptions(FIELDS, options, '');
  const context = currentContext();
  const timeoutMs = options.timeoutMs ?? context.query?.timeoutMs;
  const signal = eitherSignal(options.signal, context.query?.signal);
  return runCallback({ ...context, query: { timeoutMs, signal } }, work);
}

export function eitherSignal(
  first: AbortSignal | undefined,
  second: AbortSignal | undefined,
): AbortSignal | undefined {
  return first && second ? AbortSignal.any([first, second]) : (first ?? second);
}
