import type { RetrySettings } from '../../config/settings.js';
import { OutcomeUnknownError } from '../../errors/transaction-errors.js';
import { databaseErrorIn } from '../../errors/unwrap.js';
import { backoffMs } from '../../support/timing/backoff.js';
import { now } from '../../support/timing/clock.js';

function isWorthRetrying(error: unknown, { isTransient }: RetrySettings): boolean {
  const fault = databaseErrorIn(error);
  if (fault instanceof OutcomeUnknownError) return false;
  if (fault?.transient) return true;
  try {
    if (isTransient?.(error) === true) return true;
    return fault !== undefined && fault !== error && isTransient?.(fault) === true;
  } catch {
    // The caller must see the fault, not a failure to judge it.
    return false;
  }
}

/**
 * The retries of one piece of work. Work inside it counts on from its retries, and it counts on
 * from the most that any work inside has needed. So the retries of nested layers do not multiply,
 * and those of sibling statements, which one fault can hit all at once, do not add up.
 */
export class RetryBudget {
  /** Attempts that failed and were granted a retry, those of the layers around included. */
  failures = 0;
  #outer: RetryBudget | undefined;
  #firstFailureAt = Infinity;
  #innerFailures = 0;
  #firstInnerFailureAt = Infinity;

  constructor(outer?: RetryBudget) {
    this.#outer = outer;
  }

  /** Its work is over. What that left running, such as a job's next round, counts from nothing. */
  end(): void {
    this.#outer = undefined;
    this.failures = 0;
    this.#firstFailureAt = Infinity;
  }

  /** How long to wait before retrying after this error, or undefined to give up. */
  spend(error: unknown, policy: RetrySettings): number | undefined {
    const time = now();
    let failures = Math.max(this.failures, this.#innerFailures) + 1;
    let firstFailureAt = Math.min(this.#firstFailureAt, this.#firstInnerFailureAt, time);
    for (let outer = this.#outer; outer; outer = outer.#outer) {
      failures = Math.max(failures, outer.failures + 1);
      firstFailureAt = Math.min(firstFailureAt, outer.#firstFailureAt);
    }
    if (failures >= policy.maxAttempts || !isWorthRetrying(error, policy)) return undefined;
    const delayMs = backoffMs(failures, policy.initialDelayMs, policy.maxDelayMs);
    if (time + delayMs > firstFailureAt + policy.deadlineMs) return undefined;
    this.failures = failures;
    this.#firstFailureAt = firstFailureAt;
    for (let outer = this.#outer; outer; outer = outer.#outer) {
      outer.#innerFailures = Math.max(outer.#innerFailures, failures);
      outer.#firstInnerFailureAt = Math.min(outer.#firstInnerFailureAt, firstFailureAt);
    }
    return delayMs;
  }
}
