import { describeError } from '../../errors/summary.js';
import {
  TransactionAbortedError,
  TransactionClosedError,
} from '../../errors/transaction-errors.js';
import { PendingWork } from './pending-work.js';
import { SAVEPOINT_STATES, type SavepointState, transition } from './states.js';

interface Failure {
  readonly reason: string;
  readonly cause: unknown;
}

/**
 * What rolls back as one: a savepoint, or the whole transaction. That one is the root level, and
 * has the transaction's state in place of its own.
 */
export class SavepointLevel {
  readonly depth: number;
  /** The statements here and further in. */
  readonly pending = new PendingWork();
  /** Who called `setRollbackOnly`. Only the owner is spared an error, as only it expects this. */
  rollbackRequestedBy: 'owner' | 'participant' | undefined;
  readonly #outer: { readonly isRolledBack: boolean };
  readonly #parent: SavepointLevel | undefined;
  #state: SavepointState = 'open';
  #fault: Failure | undefined;
  #rollbackMark: Failure | undefined;

  /** `outer` is the level around it, or the transaction. */
  constructor(outer: { readonly isRolledBack: boolean }) {
    this.#outer = outer;
    this.#parent = outer instanceof SavepointLevel ? outer : undefined;
    this.depth = this.#parent ? this.#parent.depth + 1 : 0;
  }

  /** This level or, once it is released, the one that took over its work. */
  get effective(): SavepointLevel {
    return this.#state === 'released' ? this.#parent!.effective : this;
  }

  get parent(): SavepointLevel | undefined {
    return this.#parent?.effective;
  }

  /** By itself, or with something around it. */
  get isRolledBack(): boolean {
    return this.#state === 'rolled-back' || this.#outer.isRolledBack;
  }

  /** Why it can no longer commit. The first cause stays. */
  get failure(): Failure | undefined {
    return this.#rollbackMark ?? this.#fault;
  }

  /** Why no statement can be sent in it any more. */
  get fault(): Failure | undefined {
    return this.#fault;
  }

  isWithin(other: SavepointLevel): boolean {
    return this === other || (this.#parent?.isWithin(other) ?? false);
  }

  moveTo(state: SavepointState): void {
    this.#state = transition(SAVEPOINT_STATES, this.#state, state);
  }

  /** The server may have undone it, so even the statements that wait in it are refused. */
  fail(cause: unknown, reason = failedWith(cause)): void {
    this.effective.#fault ??= { reason, cause };
  }

  /** It must not commit, but the statements that it has accepted can still run. */
  markForRollback(cause: unknown, reason = failedWith(cause)): void {
    const level = this.effective;
    if (!level.#fault) level.#rollbackMark ??= { reason, cause };
  }

  /** Throws unless a statement can be sent in it. */
  assertAlive(): void {
    if (this.isRolledBack) throw new TransactionClosedError();
    this.#parent?.assertAlive();
    if (this.#fault) this.assertNotFailed();
  }

  /** Throws unless its work can still be committed. */
  assertCommittable(): void {
    if (this.isRolledBack) throw new TransactionClosedError();
    this.#parent?.assertCommittable();
    this.assertNotFailed();
  }

  /** Looks at this level alone. */
  assertNotFailed(): void {
    const { failure } = this;
    if (failure) throw new TransactionAbortedError(failure.reason, failure.cause);
  }

  countPending(change: 1 | -1): void {
    this.pending.count(change);
    this.#parent?.countPending(change);
  }
}

function failedWith(cause: unknown): string {
  return `an earlier statement failed with ${describeError(cause)}`;
}
