import type { IsolationLevel } from 'kysely';
import type { TransactionOptions } from '../../config/transaction-options.js';
import { wouldEndTransaction, writeInReadOnly } from '../../errors/refusals.js';
import { describeError } from '../../errors/summary.js';
import {
  TransactionAbortedError,
  TransactionClosedError,
} from '../../errors/transaction-errors.js';
import type { Statement } from '../../support/sql/statement.js';
import { startDeadline } from '../../support/timing/deadline-timer.js';
import { otherIsolationLevel } from '../refusals.js';
import type { Attempt } from '../retry/attempt.js';
import { type HookKind, Hooks } from './hooks.js';
import { GRACE_MS, PendingWork } from './pending-work.js';
import { SavepointLevel } from './savepoint-level.js';
import { releaseSavepoint, rollBackSavepoint } from './savepoints.js';
import { SCOPE_STATES, type ScopeState, transition } from './states.js';
import type { Transaction } from './transaction.js';

const UNAWAITED_WORK = 'it returned while work inside it was still running; await that work';
const WROTE_AND_THREW = 'a method that is not async threw, and had started a write';

const innerUnitThrew = (error: unknown): string =>
  `an inner unit of work that joined it threw ${describeError(error)}; use Propagation.Nested to ` +
  'catch that and continue';

const failedUnawaited = (error: unknown): string =>
  `a write failed with ${describeError(error)} after the method had returned; await every write, ` +
  'with Promise.allSettled if some may fail';

/** One unit of work's share in a transaction: the outermost, a nested or a joining one. */
export class TransactionScope {
  readonly transaction: Transaction;
  readonly lockTimeoutMs: number | undefined;
  readonly isReadOnly: boolean;
  readonly #parent: TransactionScope | undefined;
  /** The level that it began in. */
  readonly #level: SavepointLevel;
  readonly #ownsLevel: boolean;
  readonly #isolationLevel: IsolationLevel | undefined;
  #state: ScopeState = 'running';
  /** Only a scope that ends with `finish` has to know of its statements. */
  #pending: PendingWork | undefined;
  #hasRequestedRollback = false;
  #cancelGrace: (() => void) | undefined;

  private constructor(
    transaction: Transaction,
    level: SavepointLevel,
    options: TransactionOptions,
    parent?: TransactionScope,
  ) {
    this.transaction = transaction;
    this.lockTimeoutMs = options.lockTimeoutMs ?? parent?.lockTimeoutMs;
    this.isReadOnly = options.readOnly === true || parent?.isReadOnly === true;
    this.#parent = parent;
    this.#level = level;
    this.#ownsLevel = level !== parent?.level;
    this.#isolationLevel = options.isolationLevel ?? (parent && parent.#isolationLevel);
  }

  /** The scope of the code that began `transaction`. */
  static outermost(transaction: Transaction): TransactionScope {
    return new TransactionScope(transaction, transaction.root, transaction.options);
  }

  get level(): SavepointLevel {
    return this.#level.effective;
  }

  /** Whether it takes any statement at all. */
  get isOpen(): boolean {
    return this.transaction.isActive && !this.#level.isRolledBack && !this.#nearest('closed');
  }

  get isOutermost(): boolean {
    return this.#parent === undefined;
  }

  /** The server enforces a read-only transaction, but knows nothing of an inner scope's promise. */
  get mustRefuseWrites(): boolean {
    return this.isReadOnly && !this.transaction.options.readOnly;
  }

  /** Starts an inner scope that joins this one, in a savepoint if it is `nested`. */
  enter(options: TransactionOptions, nested: boolean): TransactionScope {
    const { transaction, level } = this;
    this.assertOpen();
    this.assertUsable();
    const own = nested ? new SavepointLevel(level) : level;
    const scope = new TransactionScope(transaction, own, options, this);
    scope.assertIsolationLevel();
    if (options.verifyCommit) transaction.verifiesCommit = true;
    return scope;
  }

  /** Joins with a scope that takes no statement after `finish`, as Kysely's `trx` takes none. */
  enterClosable(options: TransactionOptions): TransactionScope {
    const scope = this.enter(options, false);
    scope.#pending = new PendingWork();
    return scope;
  }

  /** It passes while the transaction's level is not known, so each statement asks again. */
  assertIsolationLevel(): void {
    const needed = this.#isolationLevel;
    const running = needed && this.transaction.isolationLevel;
    if (needed && running && needed !== running) throw otherIsolationLevel(needed, running);
  }

  /** Lets the work of an outermost scope run to its end, after its code has returned. */
  async detach(): Promise<void> {
    const { root, innerUnits } = this.transaction;
    this.#moveTo('detached');
    do {
      await innerUnits.drained();
      await root.pending.idle();
    } while (!innerUnits.isEmpty);
  }

  /**
   * Closes an outermost or closable scope whose code has returned. Returns a promise if there is
   * work that the code did not await.
   */
  finish(): Promise<void> | undefined {
    if (this.#state !== 'running' && this.#state !== 'detached') return undefined;
    const pending = this.#pending ?? this.#level.pending;
    this.#moveTo('finishing');
    if (!pending.isEmpty || this.#hasUnfinishedWriter) return this.#finishWhenIdle(pending);
    this.#moveTo('closed');
    return undefined;
  }

  /** Whether its level is to be kept. It throws where its code expects that and is wrong. */
  shouldKeep(): boolean {
    const level = this.#level;
    if (level.rollbackRequestedBy === 'owner' && !this.transaction.unknownOutcome) return false;
    this.assertUsable();
    level.assertNotFailed();
    if (!level.rollbackRequestedBy) return true;
    throw new TransactionAbortedError(
      'an inner unit of work that joined it called setRollbackOnly',
    );
  }

  /** Ends an inner scope whose code returned. Only a rollback has to be waited for. */
  succeed(): Promise<void> | undefined {
    const { transaction } = this;
    if (this.#level.isRolledBack) {
      if (transaction.unfinishedWriters?.has(this)) throw new TransactionClosedError();
    } else if (this.#ownsLevel) {
      if (!this.shouldKeep()) return this.fail(undefined, undefined);
      releaseSavepoint(transaction, this.#level);
    }
    if (this.#state === 'running') this.#moveTo('returned');
    transaction.unfinishedWriters?.delete(this);
    return undefined;
  }

  /** Ends an inner scope whose code threw. Without a savepoint, its writes cannot be undone alone. */
  async fail(error: unknown, attempt: Attempt | undefined): Promise<void> {
    const { transaction } = this;
    const parent = this.#parent!;
    this.noteThrow();
    if (this.#ownsLevel && this.isOpen) {
      await rollBackSavepoint(transaction, this.#level);
    } else {
      // It is too late to roll back to the savepoint, and other statements may wait behind it.
      if (this.#ownsLevel && !this.#level.isRolledBack) releaseSavepoint(transaction, this.#level);
      if (transaction.unfinishedWriters?.has(this) || !parent.#nearestReturned()) {
        this.#markForRollback(this.level, error, innerUnitThrew(error));
      }
    }
    transaction.unfinishedWriters?.delete(this);
    parent.noteFailure(error, false, attempt);
  }

  noteThrow(): void {
    if (this.#state === 'running') this.#moveTo('threw');
  }

  /**
   * For a method that threw before it returned anything. In a joining scope only a write, earlier
   * or later, marks the transaction. Returns false for any other scope, which has to roll back.
   */
  absorbThrow(error: unknown): boolean {
    if (this.#ownsLevel) return false;
    this.noteThrow();
    if (this.transaction.unfinishedWriters?.has(this)) {
      this.#markForRollback(this.level, error, WROTE_AND_THREW);
    }
    return true;
  }

  /** For a method that returned a plain value. A helper calls `setRollbackOnly` for its caller. */
  passOnRollbackRequest(): void {
    if (this.#hasRequestedRollback && !this.#ownsLevel) this.#parent!.requestRollback(undefined);
  }

  addHook(kind: HookKind, hook: () => unknown, attempt: Attempt | undefined): void {
    // Once the code has returned, the beforeCommit hooks have run.
    this.assertOpen(kind === 'beforeCommit');
    attempt?.changeTransactionOf(this.transaction.attempt);
    (this.transaction.hooks ??= new Hooks()).add(kind, this.level, hook);
  }

  requestRollback(attempt: Attempt | undefined): void {
    this.assertOpen(true);
    attempt?.changeTransactionOf(this.transaction.attempt);
    this.#hasRequestedRollback = true;
    if (this.#ownsLevel && this.#state !== 'returned') this.level.rollbackRequestedBy = 'owner';
    else this.level.rollbackRequestedBy ??= 'participant';
  }

  /** Throws unless the statement may be queued. `attempt` is the caller's. */
  admit({ template }: Statement, attempt: Attempt | undefined): void {
    const { transaction } = this;
    const isWrite = template.mayStore && !transaction.options.readOnly;
    this.assertOpen(isWrite);
    this.assertUsable();
    if (template.kind === 'transaction' || template.kind === 'implicit-commit') {
      throw wouldEndTransaction(template.verb);
    }
    if (template.kind === 'write' && this.mustRefuseWrites) throw writeInReadOnly();
    if (template.mayStore || template.kind !== 'read') {
      attempt?.changeTransactionOf(transaction.attempt);
    }
    if (isWrite) this.#noteWrite();
    const finishing = this.#nearest('finishing');
    if (finishing) finishing.#startGrace();
  }

  countPending(change: 1 | -1): void {
    this.#pending?.count(change);
    this.#level.countPending(change);
  }

  /** For a statement of a closable scope that runs in a nested one, which does not wait for it. */
  finishAfter(statement: Promise<unknown>): void {
    const ended = (): void => this.#pending?.count(-1);
    this.#pending?.count(1);
    statement.then(ended, ended);
  }

  /** Refuses any step of work that comes too late. */
  assertOpen(isWrite = false): void {
    const isLateWrite = isWrite && this.#nearest('finishing') && !this.#nearest('threw');
    if (!this.isOpen || isLateWrite) throw this.refuseLateWork(isWrite);
  }

  /** Gives the error to throw. A write keeps the earlier part of its work from being committed. */
  refuseLateWork(isWrite: boolean): unknown {
    const { cancelToken, unitId } = this.transaction;
    // Nothing else tells the code of a db.transaction() that it was stopped.
    if (cancelToken.isCancelled && unitId === undefined) return cancelToken.reason;
    const error = new TransactionClosedError();
    this.noteFailure(error, isWrite, undefined, UNAWAITED_WORK);
    return error;
  }

  /**
   * To be called for each step that fails in this scope. `attempt` is the caller's. Code that has
   * returned cannot handle a failed write, which may be the second half of its work.
   */
  noteFailure(
    error: unknown,
    isWrite: boolean,
    attempt: Attempt | undefined,
    reason?: string,
  ): void {
    const { level, transaction } = this;
    if (transaction.isCommitting) return;
    const returned = isWrite && !this.#nearest('threw') ? this.#nearestReturned() : undefined;
    if (returned && (returned.#state !== 'closed' || transaction.hasWritten)) {
      this.#markForRollback(returned.level, error, reason ?? failedUnawaited(error));
    }
    if (level.failure || transaction.root.failure) attempt?.forbidRetryInside(transaction.attempt);
  }

  #moveTo(state: ScopeState): void {
    this.#state = transition(SCOPE_STATES, this.#state, state);
  }

  /** This scope or one around it. */
  #nearest(state: ScopeState): TransactionScope | undefined {
    return this.#state === state ? this : this.#parent && this.#parent.#nearest(state);
  }

  /** A scope around this one whose code has returned, and expects a commit. */
  #nearestReturned(): TransactionScope | undefined {
    return this.#nearest('closed') ?? this.#nearest('finishing') ?? this.#nearest('detached');
  }

  /** Nobody awaits what a method left behind when it threw, so a refusal would end the process. */
  assertUsable(): void {
    if (this.#nearest('threw')) this.#level.assertAlive();
    else this.#level.assertCommittable();
  }

  #markForRollback(level: SavepointLevel, cause: unknown, reason: string | undefined): void {
    if (this.transaction.isActive && !this.#level.isRolledBack)
      level.markForRollback(cause, reason);
  }

  #noteWrite(): void {
    const { transaction } = this;
    if (!this.#parent) {
      transaction.hasWritten = true;
      return;
    }
    if (this.#state === 'running') (transaction.unfinishedWriters ??= new Set()).add(this);
    if (this.#state === 'threw') this.#markForRollback(this.level, undefined, WROTE_AND_THREW);
    this.#parent.#noteWrite();
  }

  get #hasUnfinishedWriter(): boolean {
    const writers = this.transaction.unfinishedWriters;
    if (!writers?.size || !this.isOutermost) return false;
    return [...writers].some(({ level }) => !level.isRolledBack);
  }

  async #finishWhenIdle(pending: PendingWork): Promise<void> {
    // Its reader may have a write to come, or may have gone away.
    if (this.transaction.openStream) this.#startGrace();
    await pending.idle();
    this.#cancelGrace?.();
    if (this.#state === 'finishing') this.#close();
    if (this.#hasUnfinishedWriter) this.#level.markForRollback(undefined, UNAWAITED_WORK);
  }

  #startGrace(): void {
    this.#cancelGrace ??= startDeadline(GRACE_MS, () => this.#close());
  }

  #close(): void {
    this.#moveTo('closed');
    this.#endStream();
  }

  #endStream(): void {
    const { openStream } = this.transaction;
    if (this.isOutermost || openStream?.scope === this) void openStream?.end();
  }
}
