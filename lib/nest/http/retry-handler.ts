import type { CallHandler, ExecutionContext } from '@nestjs/common';
import { catchError, defer, finalize, mergeMap, Observable, tap } from 'rxjs';
import type { RetrySettings } from '../../config/settings.js';
import { summarizeError } from '../../errors/summary.js';
import { Attempt } from '../../transaction/retry/attempt.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { isInsideUnit } from '../../transaction/state/context.js';
import { clearTimeout, setTimeout } from '../../support/timing/clock.js';
import { takeCheckpoint } from './checkpoint.js';
import { handleIn } from './handle-in.js';
import { isEventStream, requestContext } from './served-request.js';

/** Runs the handler, and again after a transient fault while nothing it did is committed or in doubt. */
export function retryHandler(
  { events, gate }: Runtime,
  policy: RetrySettings,
  execution: ExecutionContext,
  next: CallHandler,
): Observable<unknown> {
  const context = requestContext(execution);
  if (isEventStream(execution)) return handleIn(context, next);
  context.request.retry = policy;
  // A retry needs a fresh transaction, so it is left to the one further out.
  if (isInsideUnit(context)) return handleIn(context, next);

  const checkpoint = takeCheckpoint(execution);
  const budget = Attempt.budgetWithin(context.attempt);
  const run = (): Observable<unknown> => {
    const attempt = new Attempt(context.attempt, budget);
    let hasEmitted = false;
    return handleIn({ ...context, attempt }, next).pipe(
      tap(() => (hasEmitted = true)),
      catchError((error: unknown) => {
        const mayRetry = !hasEmitted && attempt.isRetryable && checkpoint.canReturn;
        const delayMs = mayRetry && gate.isOpen ? budget.spend(error, policy) : undefined;
        if (delayMs === undefined) throw error;
        attempt.supersede();
        const failure = { attempt: budget.failures, delayMs, error: summarizeError(error) };
        events.emit({ type: 'retry', of: 'request', unitId: undefined, ...failure });
        return pause(delayMs, gate).pipe(
          mergeMap(() => {
            if (!checkpoint.canReturn) throw error;
            checkpoint.restore();
            return run();
          }),
        );
      }),
      finalize(() => attempt.end()),
    );
  };
  return defer(run);
}

/** A timer that shutdown cuts short, so that it cannot keep the process alive. */
function pause(delayMs: number, { interruptible }: Runtime['gate']): Observable<void> {
  return new Observable((subscriber) => {
    const unregister = interruptible.add({ interrupt: (reason) => subscriber.error(reason) });
    const timer = setTimeout(() => {
      subscriber.next();
      subscriber.complete();
    }, delayMs);
    return () => {
      clearTimeout(timer);
      unregister();
    };
  });
}
