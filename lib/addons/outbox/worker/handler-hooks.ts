import type { EventBus } from '../../../support/events/event-bus.js';
import { settlesWithin } from '../../../support/timing/within.js';
import type { Lender } from '../../../transaction/state/context.js';
import { Hooks } from '../../../transaction/state/hooks.js';
import type { Transaction } from '../../../transaction/state/transaction.js';

/**
 * The hooks of a handler's transaction. Those that follow the outcome get a `timeoutMs` of their
 * own, since one that hangs would keep its topic's slot, with no caller to notice.
 */
export class HandlerHooks extends Hooks {
  readonly #transaction: Transaction;
  readonly #topic: string;
  readonly #lender: Lender | undefined;

  constructor(transaction: Transaction, topic: string, lender: Lender | undefined) {
    super();
    this.#transaction = transaction;
    this.#topic = topic;
    this.#lender = lender;
  }

  override async runAfterOutcome(isUnknown: boolean, events: EventBus): Promise<void> {
    if (this.count === 0) return;
    const { options, runtime, isRolledBack } = this.#transaction;
    const timeoutMs = options.timeoutMs ?? runtime.settings.transactions.timeoutMs;
    const running = super.runAfterOutcome(isUnknown, events);
    if (timeoutMs === 0) return running;
    if (await this.#endsWithin(running, timeoutMs)) return;
    const known = isRolledBack ? 'afterRollback' : 'afterCommit';
    const error = new Error(
      `A hook of the outbox handler for "${this.#topic}" is still running after ${timeoutMs} ms ` +
        '(timeoutMs). The worker no longer waits for it.',
    );
    const task = isUnknown ? 'afterUnknownOutcome' : known;
    events.emit({ type: 'background-error', task, error });
  }

  /** Time spent waiting for a connection does not count. */
  async #endsWithin(running: Promise<void>, timeoutMs: number): Promise<boolean> {
    for (let leftMs = timeoutMs; leftMs > 0;) {
      const waitedBefore = this.#lender?.waitedMs ?? 0;
      if (await settlesWithin(running, leftMs)) return true;
      leftMs = (this.#lender?.waitedMs ?? 0) - waitedBefore;
    }
    return false;
  }
}
