import { randomUUID } from 'node:crypto';
import type { GuardedStore } from './guarded-store.js';
import { SharedCalls } from './shared-calls.js';

/** When a version expires its entries are misses, so this bounds the store's size and nothing else. */
const VERSION_TTL_MS = 3_600_000;

/**
 * Each tag has a version in the store, and an entry counts only while its tags have the versions
 * that were read before its query began. A version is random and written once, so however writes
 * race, arrive late or are evicted, one that was replaced never returns. That needs no atomic
 * operation of the store.
 */
export class TagVersions {
  readonly #store: GuardedStore;
  readonly #creations = new SharedCalls<void>();

  constructor(store: GuardedStore) {
    this.#store = store;
  }

  /** The versions as one text. Each was read from the store after this call began. */
  async read(keys: readonly string[], ttlMs: number): Promise<string> {
    return (await Promise.all(keys.map((key) => this.#readOne(key, ttlMs)))).join();
  }

  /** Resolves only once the store has shown a version that is newer than this call. */
  async replace(key: string): Promise<void> {
    const first = await this.#writeAndRead(key);
    if (first.isOurs) return;
    // Either the write was dropped, or another instance wrote just after it. Any change will do.
    const { found } = await this.#writeAndRead(key);
    if (found === undefined || found === first.found) this.#store.fail('did not keep a write');
  }

  async #readOne(key: string, ttlMs: number): Promise<string> {
    const version = await this.#store.get(key);
    if (version !== undefined) return version;
    const lifeMs = Math.max(ttlMs, VERSION_TTL_MS);
    await this.#creations.run(key, () => this.#store.set(key, randomUUID(), lifeMs));
    return (await this.#store.get(key)) ?? this.#store.fail('did not keep a write');
  }

  async #writeAndRead(key: string): Promise<{ found: string | undefined; isOurs: boolean }> {
    const version = randomUUID();
    await this.#store.set(key, version, VERSION_TTL_MS);
    const found = await this.#store.get(key);
    return { found, isOurs: found === version };
  }
}
