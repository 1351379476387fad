import { DeadlineTimer } from '../../support/timing/deadline-timer.js';
import type { CancelToken } from '../../support/timing/cancel-token.js';
import { now } from '../../support/timing/clock.js';
import { responsiveTime } from '../../support/timing/responsive-time.js';

/** How often a waiter may be overtaken, which is also how far the queue is searched. */
const MOST_OVERTAKES = 16;
/** Where resources come free more slowly, the wait for the next outweighs a conversion. */
const LONGEST_OVERTAKING_MS = 25;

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
  overtakes: number;
  previous: Waiter<Resource> | undefined;
  next: Waiter<Resource> | undefined;
}

/**
 * Waiters in order of arrival, with removal from anywhere in constant time. All have the same
 * timeout, so the first is always the next to time out and one timer serves them all.
 */
export class WaitQueue<Resource> {
  size = 0;
  holders = 0;
  first: Waiter<Resource> | undefined;
  #last: Waiter<Resource> | undefined;
  /** When `first` came to the front, in responsive time. */
  #firstSince = 0;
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

  /** The first waiter for `profile`, if those before it can be overtaken. They then count as such. */
  overtake(profile: number): Waiter<Resource> | undefined {
    const { first } = this;
    // Nobody has been overtaken more often than the first.
    if (!first || first.overtakes >= MOST_OVERTAKES) return undefined;
    if (responsiveTime() - this.#firstSince > LONGEST_OVERTAKING_MS) return undefined;
    let match = first;
    for (let passed = 0; match.profile !== profile; passed++) {
      // Others may be waiting for what a holder holds.
      if (match.isHolder || !match.next || passed === MOST_OVERTAKES) return undefined;
      match = match.next;
    }
    for (let ahead = match.previous; ahead; ahead = ahead.previous) ahead.overtakes++;
    return match;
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
    if (!waiter) return this.#deadlineTimer.clear();
    const time = now();
    this.#firstSince = responsiveTime(time);
    this.#deadlineTimer.setIn(waiter.since + this.#timeoutMs - this.#firstSince, time);
  }
}
