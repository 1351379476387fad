import {
  OutcomeUnknownError,
  TransactionAbortedError,
} from '../../../errors/transaction-errors.js';
import { assertFinished } from '../../../transaction/assert-finished.js';
import type { Transaction } from '../../../transaction/state/transaction.js';
import type { TransactionManager } from '../../../transaction/transaction-manager.js';
import type { ClaimedMessage } from '../storage/claimer.js';
import type { LeaseStore } from '../storage/lease-store.js';
import type { BudgetedSource } from './connection-budget.js';
import type { Handler } from './handler.js';
import { isOutage } from './outages.js';

const leaseLost = (): Error =>
  new TransactionAbortedError("the message's lease ran out, and another worker has taken it");

/** A handler's unit of work, for one attempt at one message. */
export class HandlerRun {
  readonly message: ClaimedMessage;
  /** The transaction has sent its DELETE. A renewal would now only wait for that row's lock. */
  isDeleting = false;
  wasRenewed = false;
  readonly #handler: Handler;
  readonly #source: BudgetedSource | undefined;
  readonly #controller = new AbortController();
  #transaction: Transaction | undefined;
  #hasReturned = false;
  #wasStopped = false;

  constructor(handler: Handler, message: ClaimedMessage, source: BudgetedSource | undefined) {
    this.#handler = handler;
    this.message = message;
    this.#source = source;
  }

  /**
   * Gives whether the transaction deleted the message. One that did nothing else does not, since
   * the caller can delete many such messages with one commit.
   */
  async run(manager: TransactionManager, leases: LeaseStore, payload: unknown): Promise<boolean> {
    const { message } = this;
    const { signal } = this.#controller;
    const { topic, transaction: options } = this.#handler;
    const info = { id: message.id.toString('hex'), topic, attempt: message.attempt, signal };
    const work = async (): Promise<void> => {
      const scope = manager.currentScope()!;
      const transaction = (this.#transaction = scope.transaction);
      this.isDeleting = this.#hasReturned = false;
      assertFinished(await this.#handler.handle(payload, info));
      scope.assertOpen();
      this.#hasReturned = true;
      if (!transaction.session && !transaction.hasWritten && !transaction.hooks) return;
      this.isDeleting = true;
      if (!(await leases.deleteIn(scope, message, this.wasRenewed))) this.stop();
    };
    try {
      await manager.run(work, { ...options, signal }, undefined, undefined, this.#source);
      if (!this.#transaction!.root.isRolledBack) return this.isDeleting;
      throw new Error('The handler called setRollbackOnly.');
    } catch (error) {
      this.#controller.abort(error);
      throw error;
    }
  }

  /** Rolls the transaction back, and tells the handler. */
  stop(reason = leaseLost()): void {
    this.#wasStopped = true;
    this.#controller.abort(reason);
  }

  /** Whether the run ended for a reason that says nothing about the message. */
  wasInterrupted(error: unknown): boolean {
    if (this.#wasStopped || this.#source?.wasRefused) return true;
    if (error instanceof OutcomeUnknownError && this.#transaction?.isCommitting) return true;
    // What the handler throws may hide the cause, or may be about another database.
    return isOutage(this.#hasReturned ? error : this.#transaction?.root.failure?.cause);
  }
}
