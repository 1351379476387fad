import { DeadlineTimer } from '../../support/timing/deadline-timer.js';
import type { CancelToken } from '../../support/timing/cancel-token.js';
import { responsiveTime } from '../../support/timing/responsive-time.js';

export interface Waiter<Resource> {
  /** In responsive time. */
  readonly since: number;
  readonly profile: number;
  /** The caller already holds a resource of this pool, and keeps it while it waits. */
  readonly isHolder: boolean;
  readonly stack: string | undefined;
  readonly cancelToken: CancelToken | undefined;
  readonly resolve: (resource: Resource) => void;
  readonly reject: (error: unknown) => void;
  previous: Waiter<Resource> | undefined;
  next: Waiter<Resource> | undefined;
}

/**
 * First come, first served, with removal from anywhere in constant time. All waiters have the
 * same timeout, so the first is always the next to time out and one timer serves them all.
 */
export class WaitQueue<Resource> {
  size = 0;
  holders = 0;
  first: Waiter<Resource> | undefined;
  #last: Waiter<Resource> | undefined;
  readonly #timeoutMs: number;
  readonly #deadlineTimer: DeadlineTimer;

  constructor(timeoutMs: number, timeoutError: () => Error) {
    this.#timeoutMs = timeoutMs;
    this.#deadlineTimer = new DeadlineTimer(() => {
      const cutoff = responsiveTime() - timeoutMs;
      while (this.first && this.first.since <= cutoff) this.#reject(this.first, timeoutError());
      this.#setFirst(this.first);
    });
  }

  add(waiter: Waiter<Resource>): void {
    waiter.previous = this.#last;
    if (this.#last) this.#last.next = waiter;
    else this.#setFirst(waiter);
    this.#last = waiter;
    this.size++;
    if (waiter.isHolder) this.holders++;
    if (waiter.cancelToken) waiter.cancelToken.handler = (reason) => this.#reject(waiter, reason);
  }

  remove(waiter: Waiter<Resource>): void {
    const { previous, next } = waiter;
    if (previous) previous.next = next;
    else this.#setFirst(next);
    if (next) next.previous = previous;
    else this.#last = previous;
    // A served waiter that still pointed at the queue would keep its successors from the collector.
    waiter.previous = waiter.next = undefined;
    this.size--;
    if (waiter.isHolder) this.holders--;
    if (waiter.cancelToken) waiter.cancelToken.handler = undefined;
  }

  rejectAll(error: unknown): void {
    while (this.first) this.#reject(this.first, error);
    this.#deadlineTimer.dispose();
  }

  #reject(waiter: Waiter<Resource>, error: unknown): void {
    this.remove(waiter);
    waiter.reject(error);
  }

  #setFirst(waiter: Waiter<Resource> | undefined): void {
    if (!waiter || !this.first) this.#deadlineTimer.keepProcessAlive(waiter !== undefined);
    this.first = waiter;
    if (waiter) this.#deadlineTimer.setIn(waiter.since + this.#timeoutMs - responsiveTime());
    else this.#deadlineTimer.clear();
  }
}
