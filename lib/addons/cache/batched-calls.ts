import { setImmediate } from '../../support/timing/clock.js';
import { settlesWithin } from '../../support/timing/within.js';

/** How long the next call waits for a slow one, which so starts at most four times a second. */
const MAX_WAIT_MS = 250;

/**
 * Lets callers with the same key share a call that starts after they have asked, so its result is
 * as new as that of a call of their own. Those who come while a call runs share the next one.
 */
export class BatchedCalls<Result> {
  readonly #next = new Map<string, Promise<Result>>();
  readonly #running = new Map<string, Promise<Result>>();

  run(key: string, start: () => Promise<Result>): Promise<Result> {
    let call = this.#next.get(key);
    if (!call) this.#next.set(key, (call = this.#runNext(key, start)));
    return call;
  }

  async #runNext(key: string, start: () => Promise<Result>): Promise<Result> {
    const running = this.#running.get(key);
    if (running) await settlesWithin(running, MAX_WAIT_MS);
    else await new Promise((resolve) => setImmediate(resolve));
    this.#next.delete(key);
    const call = start();
    this.#running.set(key, call);
    try {
      return await call;
    } finally {
      if (this.#running.get(key) === call) this.#running.delete(key);
    }
  }
}
