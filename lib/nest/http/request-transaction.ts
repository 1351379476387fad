import type { CallHandler, ExecutionContext } from '@nestjs/common';
import { Observable, type Subscription, toArray } from 'rxjs';
import type { RetrySettings } from '../../config/settings.js';
import type { TransactionOptions } from '../../config/transaction-options.js';
import { TransactionAbortedError } from '../../errors/transaction-errors.js';
import { runInContext } from '../../transaction/state/context.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { takeCheckpoint } from './checkpoint.js';
import { Exchange } from './exchange.js';
import { handleIn } from './handle-in.js';
import { mayBeCovered } from './retry-coverage.js';
import { isEventStream, requestContext } from './served-request.js';

/** Runs the handler in a transaction, and holds back what it emits until that has committed. */
export function handleInTransaction(
  manager: TransactionManager,
  options: TransactionOptions,
  execution: ExecutionContext,
  next: CallHandler,
): Observable<unknown> {
  const context = requestContext(execution);
  if (isEventStream(execution)) return handleIn(context, next);

  return new Observable((subscriber) => {
    const checkpoint = mayBeCovered(execution) ? takeCheckpoint(execution) : undefined;
    const abandon = new AbortController();
    let handling: Subscription | undefined;
    let lastError: unknown;
    let hasEnded = false;

    const work = (): Promise<unknown[]> =>
      new Promise<unknown[]>((resolve, reject) => {
        if (handling) {
          if (!checkpoint?.canReturn) throw abandoned(lastError);
          checkpoint.restore();
        }
        handling = next.handle().pipe(toArray()).subscribe({ next: resolve, error: reject });
      }).catch((error: unknown) => {
        throw (lastError = error);
      });
    // Asked after a failure, by when a retry interceptor further in has had its say as well.
    const policy = (): RetrySettings | undefined =>
      checkpoint?.canReturn ? context.request.retry : undefined;
    // The client sets the pace of an upload, and no lock is held before the first statement.
    const upload =
      execution.getType() === 'http' ? new Exchange(execution).pendingUpload() : undefined;
    const run = async (): Promise<unknown[]> => {
      try {
        return await manager.run(work, { ...options, signal: abandon.signal }, policy, upload);
      } finally {
        hasEnded = true;
      }
    };

    runInContext(context, run).then(
      (values) => {
        for (const value of values) subscriber.next(value);
        subscriber.complete();
      },
      (error: unknown) => subscriber.error(error),
    );
    return () => {
      if (!hasEnded) abandon.abort(abandoned());
      handling?.unsubscribe();
    };
  });
}

function abandoned(cause?: unknown): TransactionAbortedError {
  return new TransactionAbortedError('nobody waits for the request any more', cause);
}
