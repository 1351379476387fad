import { TransactionAbortedError } from '../../../errors/transaction-errors.js';
import { currentContext, runInContext } from '../../../transaction/state/context.js';
import { TransactionScope } from '../../../transaction/state/transaction-scope.js';
import type { Transaction } from '../../../transaction/state/transaction.js';
import type { TransactionManager } from '../../../transaction/transaction-manager.js';
import { decodePayload } from '../message.js';
import type { ClaimedMessage } from '../storage/claimer.js';
import type { LeaseStore } from '../storage/lease-store.js';
import { HandlerHooks } from './handler-hooks.js';
import type { HandlerSource } from './handler-source.js';
import type { Handler } from './handler.js';
import { isOutage } from './outages.js';
import { CONNECTION_LOST, type Failure } from './verdict.js';

const leaseLost = (): Error =>
  new TransactionAbortedError("the message's lease ran out, and another worker has taken it");

/** A handler's unit of work, for one attempt at one message. */
export class HandlerRun {
  readonly message: ClaimedMessage;
  /** The transaction has sent its DELETE. A renewal would now only wait for that row's lock. */
  isDeleting = false;
  wasRenewed = false;
  readonly #handler: Handler;
  readonly #source: HandlerSource | undefined;
  readonly #controller = new AbortController();
  #transaction: Transaction | undefined;
  #hasReturned = false;
  #wasStopped = false;

  constructor(handler: Handler, message: ClaimedMessage, source: HandlerSource | undefined) {
    this.#handler = handler;
    this.message = message;
    this.#source = source;
  }

  /**
   * Gives whether the transaction deleted the message. One that did nothing else does not, since
   * the caller can delete many such messages with one commit.
   */
  async run(manager: TransactionManager, leases: LeaseStore, payload: unknown): Promise<boolean> {
    const options = { ...this.#handler.transaction, signal: this.#controller.signal };
    const work = (): Promise<unknown> => {
      // A transaction that is retried must not see what its first run did to the payload.
      const own = this.#transaction ? decodePayload(this.message.payload).payload : payload;
      return this.#lending(() => this.#handle(manager.currentScope()!, leases, own));
    };
    try {
      // The handler can outlast its transaction after a timeout, and hooks outlast the handler.
      await runInContext({ ...currentContext(), lender: this.#source }, () =>
        this.#lending(() => manager.run(work, options)),
      );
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

  /** Asks the transaction, since what a handler throws may hide the cause. */
  failureOf(thrown: unknown): Omit<Failure, 'hadOutage'> {
    const transaction = this.#transaction;
    const isInDoubt = transaction?.unknownOutcome !== undefined;
    const cause = this.#hasReturned ? thrown : transaction?.root.failure?.cause;
    return {
      thrown,
      mayBePartlyCommitted: isInDoubt && !transaction.isCommitting,
      wasStopped: this.#wasStopped,
      lostConnection: isInDoubt || isOutage(cause),
      lostConnectionBefore: this.message.lastError === CONNECTION_LOST,
    };
  }

  async #handle(scope: TransactionScope, leases: LeaseStore, payload: unknown): Promise<unknown> {
    const { message } = this;
    const { signal } = this.#controller;
    const { topic } = this.#handler;
    const transaction = (this.#transaction = scope.transaction);
    transaction.hooks = new HandlerHooks(transaction, topic, this.#source);
    transaction.lastStep = () => this.#deleteIn(transaction, leases);
    this.isDeleting = this.#hasReturned = false;
    const info = { id: message.id.toString('hex'), topic, attempt: message.attempt, signal };
    const result = await this.#handler.handle(payload, info);
    this.#hasReturned = scope.isOpen;
    return result;
  }

  /** Nothing but COMMIT follows, so no procedure can commit the DELETE with half of the work. */
  async #deleteIn(transaction: Transaction, leases: LeaseStore): Promise<void> {
    // The handler's own scope is closed, and goes on refusing its late work.
    const scope = TransactionScope.outermost(transaction);
    if (!transaction.session) {
      if (!transaction.hasWritten && !transaction.hooks?.count) return;
      // The lease must still be renewed during this wait.
      await leases.connect(scope);
    }
    await transaction.checkProcedure();
    this.isDeleting = true;
    if (await leases.deleteIn(scope, this.message, this.wasRenewed)) return;
    this.stop();
    throw this.#controller.signal.reason;
  }

  #lending(work: () => Promise<unknown>): Promise<unknown> {
    return this.#source ? this.#source.activeDuring(work) : work();
  }
}
