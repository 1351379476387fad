import type { Kysely } from 'kysely';
import type { RetrySettings } from '../../config/settings.js';
import { DeadlockError, LockTimeoutError } from '../../errors/query-errors.js';
import { TransactionAbortedError } from '../../errors/transaction-errors.js';
import { Attempt } from '../../transaction/retry/attempt.js';
import { RetryBudget } from '../../transaction/retry/retry-budget.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';
import { pause } from '../../support/timing/pause.js';

/** Kysely's transactions are never retried, so this adds what a unit of work would do. */
export async function transactWithRetries<DB>(
  db: Kysely<DB>,
  work: (transaction: Kysely<DB>) => Promise<unknown>,
  retry: RetrySettings,
  signal: AbortSignal | undefined,
): Promise<void> {
  const context = currentContext();
  const budget = new RetryBudget();
  for (;;) {
    const attempt = new Attempt(context.attempt, budget);
    try {
      await runInContext({ ...context, attempt }, () => db.transaction().execute(work));
      return;
    } catch (error) {
      const canHelp = isLockConflict(error) || !(await isOneConnection(db));
      const delayMs = attempt.isRetryable && canHelp ? budget.spend(error, retry) : undefined;
      if (delayMs === undefined) throw error;
      attempt.supersede();
      await pause(delayMs, signal);
    } finally {
      attempt.end();
    }
  }
}

function isLockConflict(error: unknown): boolean {
  const cause = error instanceof TransactionAbortedError ? error.cause : error;
  return cause instanceof DeadlockError || cause instanceof LockTimeoutError;
}

/** True of a migration's instance, which cannot get another connection or another server. */
async function isOneConnection<DB>(db: Kysely<DB>): Promise<boolean> {
  const peek = (): Promise<unknown> => db.getExecutor().provideConnection(async (handle) => handle);
  return (await peek()) === (await peek());
}
