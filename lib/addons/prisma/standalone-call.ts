import type { Runtime } from '../../connection/runtime/runtime.js';
import { summarizeError } from '../../errors/summary.js';
import { Attempt } from '../../transaction/retry/attempt.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';

const unknownOutcomes = new WeakMap<Attempt, unknown>();

/** Makes `error` the answer of the call that runs as `attempt`, whatever else it rejects with. */
export function reportUnknownOutcome(attempt: Attempt | undefined, error: unknown): void {
  if (attempt) unknownOutcomes.set(attempt, error);
}

/** Shutdown refuses a call as a whole, or waits for the last of its statements. */
export async function admit({ gate }: Runtime, call: () => Promise<unknown>): Promise<unknown> {
  gate.enter(currentContext().admitted);
  try {
    return await call();
  } finally {
    gate.leave();
  }
}

/**
 * Runs a call that is outside any unit of work. Prisma decides whether it needs a transaction.
 * With `mayRetry` it runs again after a transient fault, while nothing of it may be committed.
 */
export async function runStandalone(
  { events, gate, settings }: Runtime,
  call: () => Promise<unknown>,
  mayRetry: boolean,
): Promise<unknown> {
  const context = currentContext();
  const budget = Attempt.budgetWithin(context.attempt);
  try {
    for (;;) {
      const attempt = new Attempt(context.attempt, budget);
      try {
        return await runInContext({ ...context, attempt }, call);
      } catch (error) {
        const canRetry = mayRetry && attempt.isRetryable && gate.isOpen;
        const delayMs = canRetry ? budget.spend(error, settings.retry) : undefined;
        if (delayMs === undefined) throw unknownOutcomes.get(attempt) ?? error;
        attempt.supersede();
        const failure = { attempt: budget.failures, delayMs, error: summarizeError(error) };
        events.emit({ type: 'retry', of: 'statement', unitId: undefined, ...failure });
        await gate.pause(delayMs, context.query?.signal);
      } finally {
        attempt.end();
      }
    }
  } finally {
    budget.end();
  }
}
