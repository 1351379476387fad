import { readOptions } from '../config/section.js';
import { transactionOptionFields } from '../config/transaction-options.js';
import { currentContext, type QueryOptions, runInContext } from './state/context.js';

const FIELDS = {
  timeoutMs: transactionOptionFields.timeoutMs,
  signal: transactionOptionFields.signal,
};

/**
 * Runs `work` with other limits for each statement that it makes, on any database.
 *
 * @example
 * const rows = await withQueryOptions({ timeoutMs: 300_000 }, () => yearlyReport.execute());
 */
export function withQueryOptions<Result>(options: QueryOptions, work: () => Result): Result {
  readOptions(FIELDS, options, '');
  const context = currentContext();
  const timeoutMs = options.timeoutMs ?? context.query?.timeoutMs;
  const signal = eitherSignal(options.signal, context.query?.signal);
  return runInContext({ ...context, query: { timeoutMs, signal } }, work);
}

export function eitherSignal(
  first: AbortSignal | undefined,
  second: AbortSignal | undefined,
): AbortSignal | undefined {
  return first && second ? AbortSignal.any([first, second]) : (first ?? second);
}
