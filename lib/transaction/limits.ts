import { TransactionTimeoutError } from '../errors/transaction-errors.js';
import { onAbort } from '../support/timing/cancel-token.js';
import { startDeadline } from '../support/timing/deadline-timer.js';
import { responsiveTime } from '../support/timing/responsive-time.js';
import type { Transaction } from './state/transaction.js';

/** Interrupts a transaction after `timeoutMs`, unless that is 0, or on abort. */
export class Limits {
  /** When the time is up, in `responsiveTime`. */
  deadline = Infinity;
  readonly #transaction: Transaction;
  readonly #stopListening: (() => void) | undefined;
  /** 0 once there is no timer left to start. */
  #timeoutMs: number;
  #cancelTimer: (() => void) | undefined;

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
      const start = (): void => this.#startClock();
      if (transaction.session) start();
      else (transaction.onOpen ??= []).push(start);
      clockStart.then(start, start);
    } else this.#startClock();
  }

  clear(): void {
    this.#timeoutMs = 0;
    this.#cancelTimer?.();
    this.#stopListening?.();
  }

  #startClock(): void {
    const timeoutMs = this.#timeoutMs;
    if (timeoutMs === 0) return;
    this.#timeoutMs = 0;
    this.deadline = responsiveTime() + timeoutMs;
    this.#cancelTimer = startDeadline(timeoutMs, () =>
      this.#transaction.interrupt(new TransactionTimeoutError(timeoutMs)),
    );
  }
}
