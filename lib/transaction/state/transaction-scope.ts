import type { TransactionOptions } from '../../config/transaction-options.js';
import { wouldEndTransaction, writeInReadOnly } from '../../errors/refusals.js';
import { describeError } from '../../errors/summary.js';
import { PropagationError, TransactionClosedError } from '../../errors/transaction-errors.js';
import type { Statement } from '../../support/sql/statement.js';
import type { Attempt } from '../retry/attempt.js';
import { type HookKind, Hooks } from './hooks.js';
import { PendingStatements } from './pending-statements.js';
import { SavepointLevel, UNAWAITED_WORK } from './savepoint-level.js';
import type { Transaction } from './transaction.js';

/** One unit of work's share in a transaction: the outermost, a nested or a joining one. */
export class TransactionScope {
  readonly transaction: Transaction;
  readonly level: SavepointLevel;
  readonly lockTimeoutMs: number | undefined;
  readonly #parent: TransactionScope | undefined;
  readonly #readOnly: boolean;
  #hasWritten = false;
  #hasReturned = false;
  /** Only for a scope that must end with its own statements, before its level does. */
  #pending: PendingStatements | undefined;
  #isClosed = false;

  constructor(
    transaction: Transaction,
    level: SavepointLevel,
    options: TransactionOptions,
    parent?: TransactionScope,
  ) {
    this.transaction = transaction;
    this.level = level;
    this.lockTimeoutMs = options.lockTimeoutMs ?? parent?.lockTimeoutMs;
    this.#parent = parent;
    this.#readOnly = options.readOnly === true || (parent !== undefined && parent.#readOnly);
  }

  /** The scope of the code that began `transaction`. */
  static outermost(transaction: Transaction): TransactionScope {
    return new TransactionScope(transaction, transaction.root, transaction.options);
  }

  get isOpen(): boolean {
    return !this.level.closedLevel;
  }

  get isOutermost(): boolean {
    return this.#parent === undefined;
  }

  /** The server enforces a read-only transaction, but knows nothing of an inner scope's promise. */
  get mustRefuseWrites(): boolean {
    return this.#readOnly && !this.transaction.options.readOnly;
  }

  get #ownsLevel(): boolean {
    return this.level !== this.#parent?.level;
  }

  /** Starts an inner scope that joins this one, in a savepoint if it is `nested`. */
  enter(options: TransactionOptions, nested: boolean): TransactionScope {
    const { transaction } = this;
    this.assertOpen();
    this.level.assertUsable();
    const running = transaction.options.isolationLevel;
    if (options.isolationLevel !== undefined && options.isolationLevel !== running) {
      throw new PropagationError(
        `A transaction that needs isolation level "${options.isolationLevel}" cannot join one ` +
          `that runs at ${running ? `"${running}"` : "the server's default"}. Give the outer ` +
          'one the same level, or use Propagation.RequiresNew.',
      );
    }
    if (options.verifyCommit) transaction.verifiesCommit = true;
    return new TransactionScope(
      transaction,
      nested ? new SavepointLevel(this.level) : this.level,
      options,
      this,
    );
  }

  /** Joins with a scope that takes no statement after `close`, as Kysely's `trx` takes none. */
  enterClosable(options: TransactionOptions): TransactionScope {
    const scope = this.enter(options, false);
    scope.#pending = new PendingStatements();
    return scope;
  }

  /** Waits for the statements that the code of a closable scope did not await. */
  async close(): Promise<void> {
    const { openStream } = this.transaction;
    this.#isClosed = true;
    if (openStream?.scope === this) void openStream.end();
    if (this.#pending?.isEmpty === false) await this.#pending.drainedAndDelivered();
  }

  /** Ends an inner scope whose code returned. Only a nested one has anything to wait for. */
  succeed(): Promise<void> | undefined {
    if (this.level.isDiscarded) {
      if (this.#hasWritten) throw new TransactionClosedError();
    } else if (this.#ownsLevel) {
      return this.transaction.keepLevel(this.level).then(() => this.#return());
    }
    this.#return();
    return undefined;
  }

  /** Ends an inner scope whose code threw. Without a savepoint, its writes cannot be undone alone. */
  async fail(error: unknown, attempt: Attempt | undefined): Promise<void> {
    const reason =
      `an inner unit of work that joined it threw ${describeError(error)}; use ` +
      'Propagation.Nested to catch that and continue';
    if (this.#ownsLevel) await this.transaction.discardLevel(this.level);
    else if (this.isOpen) this.level.fail(error, reason);
    this.#parent!.noteFailure(error, false, attempt, reason);
    this.#return();
  }

  addHook(kind: HookKind, hook: () => unknown, attempt: Attempt | undefined): void {
    this.assertOpen();
    attempt?.changeTransactionOf(this.transaction.attempt);
    (this.transaction.hooks ??= new Hooks()).add(kind, this.level, hook);
  }

  requestRollback(attempt: Attempt | undefined): void {
    this.assertOpen();
    attempt?.changeTransactionOf(this.transaction.attempt);
    if (this.#ownsLevel) this.level.rollbackRequestedBy = 'owner';
    else this.level.rollbackRequestedBy ??= 'participant';
  }

  /** Throws unless the statement may be queued. `attempt` is the caller's. */
  admit({ template }: Statement, attempt: Attempt | undefined): void {
    this.assertOpen(template.mayStore);
    this.level.assertUsable();
    if (template.kind === 'transaction' || template.kind === 'implicit-commit') {
      throw wouldEndTransaction(template.verb);
    }
    if (template.kind === 'write' && this.mustRefuseWrites) throw writeInReadOnly();
    if (template.mayStore || template.kind !== 'read') {
      attempt?.changeTransactionOf(this.transaction.attempt);
    }
    if (!template.mayStore || this.transaction.options.readOnly) return;
    this.level.noteWrite();
    this.#noteWrite();
  }

  countPending(change: 1 | -1): void {
    this.#pending?.count(change);
    this.level.countPending(change);
  }

  /** Refuses any step of work that comes too late. */
  assertOpen(isWrite = false): void {
    if (this.#isClosed || !this.isOpen) throw this.refuseLateWork(isWrite);
  }

  /** Keeps the earlier part of that work from being committed, and gives the error to throw. */
  refuseLateWork(isWrite: boolean): unknown {
    const { cancelToken, unitId } = this.transaction;
    // Nothing else tells the code of a db.transaction() that it was stopped.
    if (cancelToken.isCancelled && unitId === undefined) return cancelToken.reason;
    const error = new TransactionClosedError();
    this.noteFailure(error, isWrite, undefined, UNAWAITED_WORK);
    return error;
  }

  /** To be called for each step that fails in this scope. `attempt` is the caller's. */
  noteFailure(
    error: unknown,
    isWrite: boolean,
    attempt: Attempt | undefined,
    reason?: string,
  ): void {
    const { level, transaction } = this;
    if (transaction.isCommitting) return;
    const closed = level.closedLevel;
    if (closed) closed.failUnfinishedWork(error, isWrite, reason);
    else if (this.#isClosed && (isWrite || this.#hasWritten)) level.fail(error, reason);
    if (level.failure || transaction.root.failure) attempt?.forbidRetryInside(transaction.attempt);
  }

  #noteWrite(): void {
    const parent = this.#parent;
    if (this.#hasWritten || !parent) return;
    this.#hasWritten = true;
    if (!this.#hasReturned) parent.level.unfinishedWriters++;
    parent.#noteWrite();
  }

  #return(): void {
    if (this.#hasWritten && !this.#hasReturned) this.#parent!.level.unfinishedWriters--;
    this.#hasReturned = true;
  }
}
