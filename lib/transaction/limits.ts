import { TransactionTimeoutError } from '../errors/transaction-errors.js';
import { onAbort } from '../support/timing/cancel-token.js';
import { clearTimeout, now, setTimeout } from '../support/timing/clock.js';
import type { Transaction } from './state/transaction.js';

/** Interrupts a transaction after `timeoutMs`, unless that is 0, or on abort. */
export class Limits {
  /** When the time is up. */
  deadline = Infinity;
  readonly #transaction: Transaction;
  readonly #stopListening: (() => void) | undefined;
  /** 0 once there is no timer left to start. */
  #timeoutMs: number;
  #timer: NodeJS.Timeout | undefined;

  /** With `clockStart`, the time runs from when that resolves, or from the first statement. */
  constructor(
    transaction: Transaction,
    timeoutMs: number,
    signal: AbortSignal | undefined,
    clockStart?: Promise<void>,
  ) {
    this.#transaction = transaction;
    this.#timeoutMs = timeoutMs;
    this.#stopListening = signal && onAbort(signal, (reason) => transaction.interrupt(reason));
    if (clockStart) {
      const start = (transaction.onOpen = () => this.#startClock());
      clockStart.then(start, start);
    } else this.#startClock();
  }

  clear(): void {
    this.#timeoutMs = 0;
    clearTimeout(this.#timer);
    this.#stopListening?.();
  }

  #startClock(): void {
    const timeoutMs = this.#timeoutMs;
    if (timeoutMs === 0) return;
    this.#timeoutMs = 0;
    this.deadline = now() + timeoutMs;
    this.#timer = setTimeout(expire, timeoutMs, this.#transaction, timeoutMs);
  }
}

function expire(transaction: Transaction, timeoutMs: number): void {
  transaction.interrupt(new TransactionTimeoutError(timeoutMs));
}
