import { inspectThrown } from '../../../errors/unwrap.js';
import type { OutboxOutcome } from '../../../support/events/events.js';
import { PermanentFailure, RetryLater } from '../handler-errors.js';
import { failureReason } from './failure-reason.js';

/** Stored as the message's last error, which is how the next attempt knows of it. */
export const CONNECTION_LOST = 'The connection was lost. This once, the attempt was not counted.';
const PARTLY_COMMITTED =
  "The handler's transaction may be partly committed, as by a stored procedure that commits, so " +
  'the message is not run again. Check the data before you retry it.';

/** What becomes of a message after an attempt. */
export interface Verdict {
  /** `released` spends no attempt. `failed` becomes `dead` in the last one. */
  readonly outcome: OutboxOutcome;
  readonly reason?: string;
  /** In place of the backoff. */
  readonly delayMs?: number;
}

/** What is known of a handler's run that did not succeed. */
export interface Failure {
  readonly thrown: unknown;
  /** Its transaction ended before the message was deleted in it, and perhaps with a commit. */
  readonly mayBePartlyCommitted: boolean;
  /** The worker has lost the lease, or is shutting down. */
  readonly wasStopped: boolean;
  /** Its transaction lost its connection, or got no answer to COMMIT. */
  readonly lostConnection: boolean;
  /** The message's previous attempt was excused for that. */
  readonly lostConnectionBefore: boolean;
  /** At some time during the run, the worker could not use the server either. */
  readonly hadOutage: boolean;
}

function isInstance(thrown: unknown, type: abstract new (...args: never[]) => Error): boolean {
  return inspectThrown(() => thrown instanceof type, false);
}

/** Whose fault a failure was. The first line that applies decides. */
export function judge(failure: Failure): Verdict {
  const { thrown, lostConnection, lostConnectionBefore } = failure;
  const reason = failureReason(thrown);

  if (failure.mayBePartlyCommitted) return { outcome: 'dead', reason: PARTLY_COMMITTED };
  if (isInstance(thrown, PermanentFailure)) return { outcome: 'dead', reason };
  if (isInstance(thrown, RetryLater)) {
    return { outcome: 'failed', reason, delayMs: (thrown as RetryLater).delayMs };
  }
  if (failure.wasStopped || failure.hadOutage) return { outcome: 'released', reason };
  // Once can be the network. Twice in a row, on a server that works, is likely the handler.
  if (lostConnection && !lostConnectionBefore) {
    return { outcome: 'released', reason: CONNECTION_LOST };
  }
  return { outcome: 'failed', reason };
}
