import { unlessAborted } from '../../support/timing/cancel-token.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';
import { BatchedCalls } from './batched-calls.js';
import { decodeEntry, encodeEntry } from './entry.js';
import { GuardedStore } from './guarded-store.js';
import { Invalidations } from './invalidations.js';
import type { CacheStore } from './options.js';
import { SharedCalls } from './shared-calls.js';
import { TagVersions } from './tag-versions.js';

export interface Read {
  readonly key: string;
  readonly tagKeys: readonly string[];
  readonly ttlMs: number;
  readonly execute: () => Promise<unknown[]>;
  /** Asked after the query. */
  readonly mayKeep: () => boolean;
}

export type Counts = Record<'hits' | 'misses' | 'shared' | 'bypassed' | 'storeFailures', number>;

/** Answers a read from one store if it can, and else from the database. */
export class ReadThrough {
  readonly #counts: Counts;
  readonly #store: GuardedStore;
  readonly #versions: TagVersions;
  readonly invalidations: Invalidations;
  readonly #queries = new SharedCalls<string>();
  readonly #bypassingQueries = new BatchedCalls<string>();

  constructor(store: CacheStore, timeoutMs: number, everything: string, counts: Counts) {
    this.#counts = counts;
    this.#store = new GuardedStore(store, timeoutMs, () => counts.storeFailures++);
    this.#versions = new TagVersions(this.#store);
    this.invalidations = new Invalidations(this.#versions, everything);
  }

  async rows(read: Read): Promise<unknown[]> {
    const found = await this.#lookUp(read).catch(() => undefined);
    if (!found) return this.#bypass(read);
    const [versions, text] = found;
    const entry = decodeEntry(text);
    if (entry?.versions === versions && Date.now() - entry.readAt < read.ttlMs) {
      this.#counts.hits++;
      return entry.rows;
    }
    // With the versions in its key, a query is never joined from beyond an invalidation.
    return shareQuery(`${read.key} ${versions} ${read.ttlMs}`, (key) => {
      this.#counts[this.#queries.has(key) ? 'shared' : 'misses']++;
      return this.#queries.run(key, () => this.#fill(read, versions));
    });
  }

  /** Writers do not wait for a store that has just failed. Readers here still do, or go past it. */
  async invalidate(keys: readonly string[]): Promise<void> {
    const sending = this.invalidations.send(keys);
    if (!this.#store.isBypassed) await sending;
  }

  /** Undefined where the store cannot be trusted for this read. */
  async #lookUp({ key, tagKeys, ttlMs }: Read): Promise<[string, string | undefined] | undefined> {
    if (this.#store.isBypassed || !(await this.invalidations.areDelivered(tagKeys)))
      return undefined;
    return Promise.all([this.#versions.read(tagKeys, ttlMs), this.#store.get(key)]);
  }

  /** Invalidations cannot be seen without the store, so a running query may be out of date. */
  #bypass({ key, execute }: Read): Promise<unknown[]> {
    this.#counts.bypassed++;
    const query = async (): Promise<string> =>
      encodeEntry({ versions: '', readAt: 0, rows: await execute() });
    return shareQuery(key, (fullKey) => this.#bypassingQueries.run(fullKey, query));
  }

  async #fill({ key, ttlMs, execute, mayKeep }: Read, versions: string): Promise<string> {
    const readAt = Date.now();
    const text = encodeEntry({ versions, readAt, rows: await execute() });
    const leftMs = readAt + ttlMs - Date.now();
    if (leftMs > 0 && mayKeep() && !this.#store.isBypassed)
      await this.#store.set(key, text, leftMs).catch(() => {});
    return text;
  }
}

/** Gives each caller rows of its own. One caller's abort ends only that caller's wait. */
async function shareQuery(key: string, join: (key: string) => Promise<string>): Promise<unknown[]> {
  const context = currentContext();
  const { timeoutMs, signal } = context.query ?? {};
  signal?.throwIfAborted();
  const query = runInContext({ ...context, query: { timeoutMs } }, () =>
    join(`${key} ${timeoutMs}`),
  );
  return decodeEntry(await (signal ? unlessAborted(query, signal) : query))!.rows;
}
