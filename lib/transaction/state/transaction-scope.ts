import type { TransactionOptions } from '../../config/transaction-options.js';
import { ReadOnlyError } from '../../errors/query-errors.js';
import { wouldEndTransaction } from '../../errors/refusals.js';
import { describeError } from '../../errors/summary.js';
import { PropagationError, TransactionClosedError } from '../../errors/transaction-errors.js';
import type { Statement } from '../../support/sql/statement.js';
import { type HookKind, Hooks } from './hooks.js';
import { SavepointLevel, UNAWAITED_WORK } from './savepoint-level.js';
import type { Transaction } from './transaction.js';

/** One unit of work's share in a transaction: the outermost unit, a nested one or a joining one. */
export class TransactionScope {
  readonly transaction: Transaction;
  readonly level: SavepointLevel;
  readonly lockTimeoutMs: number | undefined;
  readonly #parent: TransactionScope | undefined;
  readonly #readOnly: boolean;
  #hasWritten = false;
  #hasReturned = false;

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

  get #ownsLevel(): boolean {
    return this.level !== this.#parent?.level;
  }

  /** Starts an inner unit that joins this one, in a savepoint if it is `nested`. */
  enter(options: TransactionOptions, nested: boolean): TransactionScope {
    const { transaction } = this;
    this.#assertOpen();
    this.level.assertUsable();
    const running = transaction.options.isolationLevel;
    if (options.isolationLevel !== undefined && options.isolationLevel !== running) {
      throw new PropagationError(
        `A unit that needs isolation level "${options.isolationLevel}" cannot join one that runs ` +
          `at ${running ? `"${running}"` : "the server's default"}. Give the outer unit the same ` +
          'level, or use Propagation.RequiresNew.',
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

  /** Ends an inner unit whose code returned. Only a nested one has anything to wait for. */
  succeed(): Promise<void> | undefined {
    if (this.level.isDiscarded) {
      if (this.#hasWritten) throw new TransactionClosedError();
    } else if (this.#ownsLevel) {
      return this.transaction.keepLevel(this.level).then(() => this.#return());
    }
    this.#return();
    return undefined;
  }

  /** Ends an inner unit whose code threw. Without a savepoint, its writes cannot be undone alone. */
  async fail(error: unknown): Promise<void> {
    if (this.#ownsLevel) await this.transaction.discardLevel(this.level);
    else if (this.isOpen || (this.#hasWritten && this.level.isSettling)) {
      const advice = 'use Propagation.Nested to catch that and carry on';
      this.level.fail(
        error,
        `an inner unit that joined it threw ${describeError(error)}; ${advice}`,
      );
    }
    this.#return();
  }

  addHook(kind: HookKind, hook: () => unknown): void {
    this.#assertOpen();
    (this.transaction.hooks ??= new Hooks()).add(kind, this.level, hook);
  }

  requestRollback(): void {
    this.#assertOpen();
    if (this.#ownsLevel) this.level.rollbackRequestedBy = 'owner';
    else this.level.rollbackRequestedBy ??= 'participant';
  }

  /** Throws unless the statement may be queued. */
  admit({ template }: Statement): void {
    const closed = this.level.closedLevel;
    if (closed) {
      const error = new TransactionClosedError();
      // What went before is still to be committed, and would be half of that work.
      if (closed.isSettling && template.mayStore) closed.fail(error, UNAWAITED_WORK);
      throw error;
    }
    this.level.assertUsable();
    if (template.kind === 'transaction' || template.kind === 'implicit-commit') {
      throw wouldEndTransaction(template.verb);
    }
    // The server enforces a read-only transaction, but knows nothing of an inner unit's promise.
    if (this.#readOnly && template.kind === 'write' && !this.transaction.options.readOnly) {
      throw new ReadOnlyError('Cannot write in a unit of work that is declared readOnly.');
    }
    if (template.mayStore) this.#noteWrite();
  }

  #assertOpen(): void {
    if (!this.isOpen) throw new TransactionClosedError();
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
