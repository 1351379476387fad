import { describeError } from '../../errors/summary.js';
import {
  TransactionAbortedError,
  TransactionClosedError,
} from '../../errors/transaction-errors.js';
import { PendingStatements } from './pending-statements.js';

export const UNAWAITED_WORK = 'it returned while work inside it was still running; await that work';

/** What rolls back as one: the whole transaction, or a savepoint within it. */
export class SavepointLevel {
  readonly parent: SavepointLevel | undefined;
  readonly depth: number;
  /** Why it can no longer commit. The first cause stays. */
  failure: { readonly reason: string; readonly cause: unknown } | undefined;
  /** Its code has returned or thrown, so it takes no new statement. */
  isClosed = false;
  /** Its code has returned, and expects it to be kept. */
  hasReturned = false;
  /** It waits for statements that its code did not await. */
  isSettling = false;
  /** A savepoint whose work has become part of its parent's. */
  isMerged = false;
  /** A write was accepted, here or further in. */
  hasWritten = false;
  isRolledBack = false;
  /** Who called `setRollbackOnly`. Only the owner is spared an error, as only it expects this. */
  rollbackRequestedBy: 'owner' | 'participant' | undefined;
  /** Inner scopes that have written and not yet returned. */
  unfinishedWriters = 0;
  /** Those here and further in. */
  readonly pending = new PendingStatements();

  constructor(parent?: SavepointLevel) {
    this.parent = parent;
    this.depth = parent ? parent.depth + 1 : 0;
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

  /**
   * Work was refused or failed after this level's code had returned, so that code cannot handle
   * it. Any write here may be the first half of that work, and must not be committed without it.
   */
  failUnfinishedWork(cause: unknown, isWrite: boolean, reason?: string): void {
    if (!this.hasReturned || this.isDiscarded) return;
    if (this.hasWritten || (isWrite && this.isSettling)) this.#unmerged().fail(cause, reason);
  }

  noteWrite(): void {
    if (this.hasWritten) return;
    this.hasWritten = true;
    this.parent?.noteWrite();
  }

  assertUsable(): void {
    if (this.isRolledBack) throw new TransactionClosedError();
    this.parent?.assertUsable();
    if (this.failure) throw new TransactionAbortedError(this.failure.reason, this.failure.cause);
  }

  countPending(change: 1 | -1): void {
    this.pending.count(change);
    this.parent?.countPending(change);
  }

  #unmerged(): SavepointLevel {
    return this.isMerged ? this.parent!.#unmerged() : this;
  }
}
