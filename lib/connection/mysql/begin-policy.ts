import type { TransactionMode } from './profile.js';

/** How far one borrow moves the estimate. */
const WEIGHT = 1 / 16;

/**
 * Chooses how a transaction begins on a connection that has autocommit on. BEGIN and turning
 * autocommit off cost one round trip each. The latter saves the next transaction its BEGIN, but
 * costs a query outside a transaction one round trip to turn it back. So it depends on who is next.
 */
export class BeginPolicy {
  #transactionShare = 0.5;

  noteBorrow(isTransaction: boolean): void {
    this.#transactionShare += ((isTransaction ? 1 : 0) - this.#transactionShare) * WEIGHT;
  }

  conversionPays(mode: TransactionMode, poolHasChoice: boolean): boolean {
    // These take a statement before BEGIN, so converting there and back costs no more.
    if (mode.isolationLevel !== undefined || mode.lockTimeoutMs !== undefined) return true;
    // With a choice, other queries will be lent one that matches.
    return this.#transactionShare > 0.5 || poolHasChoice;
  }
}
