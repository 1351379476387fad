import { LRUCache } from 'lru-cache';
import { now } from '../../support/timing/clock.js';
import type { CacheStore } from './options.js';

/** A rough cost of one entry's bookkeeping. */
const OVERHEAD_BYTES = 128;

/** Keeps at most `maxBytes`, and drops what was used longest ago. */
export class MemoryStore implements CacheStore {
  readonly #entries: LRUCache<string, string>;

  constructor(maxBytes: number) {
    this.#entries = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: (value, key) => 2 * (key.length + value.length) + OVERHEAD_BYTES,
      perf: { now },
      // Otherwise it remembers the time until a timer fires, which a fake timer never does.
      ttlResolution: 0,
    });
  }

  async get(key: string): Promise<string | undefined> {
    return this.#entries.get(key);
  }

  async set(key: string, value: string, ttlMs: number): Promise<void> {
    this.#entries.set(key, value, { ttl: ttlMs });
  }
}
