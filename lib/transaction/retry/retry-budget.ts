import type { RetrySettings } from '../../config/settings.js';
import { DatabaseError } from '../../errors/database-error.js';
import { OutcomeUnknownError } from '../../errors/transaction-errors.js';
import { backoffMs } from '../../support/timing/backoff.js';
import { now } from '../../support/timing/clock.js';

function isWorthRetrying(error: unknown, { isTransient }: RetrySettings): boolean {
  if (error instanceof OutcomeUnknownError) return false;
  if (error instanceof DatabaseError && error.transient) return true;
  try {
    return isTransient?.(error) === true;
  } catch {
    // The caller must see the fault, not a failure to judge it.
    return false;
  }
}

/** The repeats of one piece of work. Nested layers share it, so that their repeats do not multiply. */
export class RetryBudget {
  /** Attempts that failed and were granted a repeat. */
  failures = 0;
  #firstFailureAt: number | undefined;

  /** How long to wait before repeating after this error, or undefined to give up. */
  spend(error: unknown, policy: RetrySettings): number | undefined {
    if (this.failures + 1 >= policy.maxAttempts || !isWorthRetrying(error, policy))
      return undefined;
    const time = now();
    this.#firstFailureAt ??= time;
    const delayMs = backoffMs(this.failures + 1, policy.initialDelayMs, policy.maxDelayMs);
    if (time + delayMs > this.#firstFailureAt + policy.deadlineMs) return undefined;
    this.failures++;
    return delayMs;
  }
}
