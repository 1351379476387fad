import { Logger } from '@nestjs/common';
import { describeError } from '../../errors/summary.js';
import { settlesWithin } from '../../support/timing/within.js';
import { now } from '../../support/timing/clock.js';
import type { CacheStore } from './options.js';

/** How long a store that has failed is left alone, so that not every read waits for it. */
export const BYPASS_MS = 1_000;
const WARNING_INTERVAL_MS = 60_000;

const logger = new Logger('QueryCache');

/** A store whose every call ends in time, and whose failures are counted and logged. */
export class GuardedStore {
  readonly #store: CacheStore;
  readonly #timeoutMs: number;
  readonly #onFailure: () => void;
  #bypassedUntil = 0;
  #warnedAt = -Infinity;

  constructor(store: CacheStore, timeoutMs: number, onFailure: () => void) {
    this.#onFailure = onFailure;
    this.#store = store;
    this.#timeoutMs = timeoutMs;
  }

  get isBypassed(): boolean {
    return now() < this.#bypassedUntil;
  }

  async get(key: string): Promise<string | undefined> {
    const value = await this.#call(async () => await this.#store.get(key));
    return typeof value === 'string' ? value : undefined;
  }

  /** Success proves nothing: Keyv's stores swallow errors by default. */
  async set(key: string, value: string, ttlMs: number): Promise<void> {
    await this.#call(async () => await this.#store.set(key, value, ttlMs));
  }

  /** `what` continues "The cache's store", and must hold nothing from the store's own errors. */
  fail(what: string): never {
    this.#onFailure();
    this.#bypassedUntil = now() + BYPASS_MS;
    const message = `The cache's store ${what}.`;
    if (now() - this.#warnedAt >= WARNING_INTERVAL_MS) {
      this.#warnedAt = now();
      logger.warn(`${message} Reads go to the database, and invalidations are sent again later.`);
    }
    throw new Error(message);
  }

  async #call(start: () => Promise<unknown>): Promise<unknown> {
    const call = start();
    if (!(await settlesWithin(call, this.#timeoutMs))) {
      this.fail(`did not answer within ${this.#timeoutMs} ms (storeTimeoutMs)`);
    }
    // Only the error's name, as its message may quote a URL with a password.
    return call.catch((error: unknown) => this.fail(`failed with ${describeError(error)}`));
  }
}
