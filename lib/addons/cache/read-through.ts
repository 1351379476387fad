import { unlessAborted } from '../../support/timing/cancel-token.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';
import { decodeEntry, encodeEntry } from './entry.js';
import type { GuardedStore } from './guarded-store.js';
import type { Invalidations } from './invalidations.js';
import { SharedCalls } from './shared-calls.js';
import type { TagVersions } from './tag-versions.js';

export interface Read {
  readonly key: string;
  readonly tagKeys: readonly string[];
  readonly ttlMs: number;
  readonly execute: () => Promise<unknown[]>;
}

/** Answers a read from the store if it can, and else from the database. */
export class ReadThrough {
  hits = 0;
  misses = 0;
  shared = 0;
  readonly #store: GuardedStore;
  readonly #versions: TagVersions;
  readonly #invalidations: Invalidations;
  readonly #queries = new SharedCalls<string>();

  constructor(store: GuardedStore, versions: TagVersions, invalidations: Invalidations) {
    this.#store = store;
    this.#versions = versions;
    this.#invalidations = invalidations;
  }

  /** Undefined where the store cannot be trusted for this read. */
  async rows(read: Read): Promise<unknown[] | undefined> {
    const found = await this.#lookUp(read).catch(() => undefined);
    if (!found) return undefined;
    const [versions, text] = found;
    const entry = decodeEntry(text);
    if (entry?.versions === versions && Date.now() - entry.readAt < read.ttlMs) {
      this.hits++;
      return entry.rows;
    }
    return decodeEntry(await this.#share(read, versions))!.rows;
  }

  async #lookUp({ key, tagKeys, ttlMs }: Read): Promise<[string, string | undefined] | undefined> {
    if (this.#store.isResting || !(await this.#invalidations.areDelivered(tagKeys)))
      return undefined;
    return Promise.all([this.#versions.read(tagKeys, ttlMs), this.#store.get(key)]);
  }

  /** With the versions in its key, a query is never joined from beyond an invalidation. */
  #share(read: Read, versions: string): Promise<string> {
    const context = currentContext();
    const { timeoutMs, signal } = context.query ?? {};
    signal?.throwIfAborted();
    const key = `${read.key} ${versions} ${read.ttlMs} ${timeoutMs}`;
    if (this.#queries.has(key)) this.shared++;
    else this.misses++;
    // One caller's abort must not fail the others, so it only ends that caller's wait.
    const query = this.#queries.run(key, () =>
      runInContext({ ...context, query: { timeoutMs } }, () => this.#fill(read, versions)),
    );
    return signal ? unlessAborted(query, signal) : query;
  }

  async #fill({ key, ttlMs, execute }: Read, versions: string): Promise<string> {
    const readAt = Date.now();
    const text = encodeEntry({ versions, readAt, rows: await execute() });
    const leftMs = readAt + ttlMs - Date.now();
    if (leftMs > 0 && !this.#store.isResting)
      await this.#store.set(key, text, leftMs).catch(() => {});
    return text;
  }
}
