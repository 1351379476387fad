import { DatabaseError, type DatabaseErrorDetails } from './database-error.js';
import { describeError } from './summary.js';
import { databaseErrorIn } from './unwrap.js';

/** The transaction cannot commit because of an earlier failure, which is its `cause`. */
export class TransactionAbortedError extends DatabaseError {
  /** The stable name of this error. */
  readonly kind = 'transaction-aborted';

  constructor(reason: string, cause?: unknown) {
    super(
      `The transaction cannot commit: ${reason}.`,
      cause === undefined ? {} : { cause, transient: databaseErrorIn(cause)?.transient },
    );
  }
}

/** The transaction ran past its `timeoutMs` and was rolled back. */
export class TransactionTimeoutError extends DatabaseError {
  /** The stable name of this error. */
  readonly kind = 'transaction-timeout';

  constructor(timeoutMs: number) {
    super(`The transaction ran longer than ${timeoutMs} ms (timeoutMs) and was rolled back.`);
  }
}

/** Work arrived after its transaction had ended, and did not run. */
export class TransactionClosedError extends DatabaseError {
  /** The stable name of this error. */
  readonly kind = 'transaction-closed';

  constructor(
    message = 'This work outlived its transaction, which has ended. Await it inside the transaction, ' +
      'or move it out with afterCommit, Propagation.RequiresNew or Propagation.NotSupported.',
  ) {
    super(message);
  }
}

/** A unit of work was asked for where its propagation or options do not allow it. */
export class PropagationError extends DatabaseError {
  /** The stable name of this error. */
  readonly kind = 'propagation';
}

/** The write may or may not have been committed. It is the only rejection of which that is true. */
export class OutcomeUnknownError extends DatabaseError {
  /** The stable name of this error. */
  readonly kind = 'outcome-unknown';
  /** With `verifyCommit`, the id to pass to `UnitOfWork.commitOutcome` later. */
  readonly commitId: string | undefined;

  constructor(what: string, details: DatabaseErrorDetails & { commitId?: string } = {}) {
    const why = details.cause === undefined ? '' : ` (${describeError(details.cause)})`;
    const next = details.commitId
      ? `Ask again with UnitOfWork.commitOutcome('${details.commitId}').`
      : 'Check the data before you retry it.';
    super(`${what}${why}. The write may or may not be committed. ${next}`, details);
    this.commitId = details.commitId;
  }
}

/** The idempotency key was already used for a different request. */
export class IdempotencyConflictError extends DatabaseError {
  /** The stable name of this error. */
  readonly kind = 'idempotency-conflict';
}
