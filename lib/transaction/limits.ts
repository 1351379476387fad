import { TransactionTimeoutError } from '../errors/transaction-errors.js';
import { onAbort } from '../support/timing/cancel-token.js';
import { startDeadline } from '../support/timing/deadline-timer.js';
import { responsiveTime } from '../support/timing/responsive-time.js';
import type { Lender } from './state/context.js';
import type { Transaction } from './state/transaction.js';

/** Interrupts a transaction after `timeoutMs`, unless that is 0, or on abort. */
export class Limits {
  readonly #transaction: Transaction;
  readonly #lender: Lender | undefined;
  readonly #stopListening: (() => void) | undefined;
  /** 0 once there is no timer left to start. */
  #timeoutMs: number;
  /** When the time would be up, if the lender had never kept anything waiting. */
  #deadlineWithoutWaits = Infinity;
  #cancelTimer: (() => void) | undefined;

  /** With `clockStart`, the time runs from when that resolves, or from the first statement. */
  constructor(
    transaction: Transaction,
    timeoutMs: number,
    signal: AbortSignal | undefined,
    clockStart?: Promise<void>,
    lender?: Lender,
  ) {
    this.#transaction = transaction;
    this.#lender = lender;
    this.#timeoutMs = timeoutMs;
    this.#stopListening = signal && onAbort(signal, (reason) => transaction.interrupt(reason));
    if (clockStart) {
      const start = (): void => this.#startClock();
      if (transaction.session) start();
      else (transaction.onOpen ??= []).push(start);
      clockStart.then(start, start);
    } else this.#startClock();
  }

  /** When the time is up, in `responsiveTime`. */
  get deadline(): number {
    return this.#deadlineWithoutWaits + (this.#lender?.waitedMs ?? 0);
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
    this.#deadlineWithoutWaits = responsiveTime() + timeoutMs - (this.#lender?.waitedMs ?? 0);
    const expire = (): void => {
      const leftMs = this.#lender ? this.deadline - responsiveTime() : 0;
      if (leftMs > 0) this.#cancelTimer = startDeadline(leftMs, expire);
      else this.#transaction.interrupt(new TransactionTimeoutError(timeoutMs));
    };
    this.#cancelTimer = startDeadline(timeoutMs, expire);
  }
}
