import { describeError } from '../../errors/summary.js';
import {
  TransactionAbortedError,
  TransactionClosedError,
} from '../../errors/transaction-errors.js';

export const UNAWAITED_WORK = 'it returned while work inside it was still writing; await that work';

/** What rolls back as one: the whole transaction, or a savepoint within it. */
export class SavepointLevel {
  readonly parent: SavepointLevel | undefined;
  readonly depth: number;
  /** Why it can no longer commit. The first cause stays. */
  failure: { readonly reason: string; readonly cause: unknown } | undefined;
  /** Its code has returned or thrown, so it takes no new statement. */
  isClosed = false;
  /** Closed, and waiting for statements that its code did not await. */
  isSettling = false;
  isRolledBack = false;
  /** Who called `setRollbackOnly`. Only the owner is spared an error, as only it expects this. */
  rollbackRequestedBy: 'owner' | 'participant' | undefined;
  /** Inner units that have written and not yet returned. */
  unfinishedWriters = 0;
  #pending = 0;
  #onDrained: (() => void) | undefined;

  constructor(parent?: SavepointLevel) {
    this.parent = parent;
    this.depth = parent ? parent.depth + 1 : 0;
  }

  /** Statements here or further in that were accepted and have not ended. */
  get hasPending(): boolean {
    return this.#pending > 0;
  }

  get isDiscarded(): boolean {
    return this.isRolledBack || (this.parent?.isDiscarded ?? false);
  }

  /** This level or the nearest one further out that has closed. */
  get closedLevel(): SavepointLevel | undefined {
    return this.isClosed ? this : this.parent?.closedLevel;
  }

  isWithin(other: SavepointLevel): boolean {
    return this === other || (this.parent?.isWithin(other) ?? false);
  }

  fail(cause: unknown, reason = `an earlier statement failed with ${describeError(cause)}`): void {
    this.failure ??= { reason, cause };
  }

  assertUsable(): void {
    if (this.isRolledBack) throw new TransactionClosedError();
    this.parent?.assertUsable();
    if (this.failure) throw new TransactionAbortedError(this.failure.reason, this.failure.cause);
  }

  countPending(change: 1 | -1): void {
    this.#pending += change;
    if (this.#pending === 0) this.#onDrained?.();
    this.parent?.countPending(change);
  }

  drained(): Promise<void> {
    const earlier = this.#onDrained;
    return new Promise((resolve) => {
      if (!this.hasPending) return resolve();
      this.#onDrained = () => {
        earlier?.();
        resolve();
      };
    });
  }
}
