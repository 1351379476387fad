import {
  count,
  duration,
  filledText,
  isRecord,
  retention,
  satisfying,
} from '../../config/fields.js';
import { Problems } from '../../config/problems.js';
import { readField, readSection } from '../../config/section.js';

/** Where entries are kept. A Keyv instance fits, and so does a cache-manager cache with one store. */
export interface CacheStore {
  /** Gives the text that was set. Anything else counts as missing. */
  get(key: string): Promise<unknown>;
  /** Keeps the text for at most `ttlMs`. */
  set(key: string, value: string, ttlMs: number): Promise<unknown>;
}

/** Where results are kept. */
export interface QueryCacheOptions {
  /** Default: this process's memory, which other instances cannot invalidate. */
  store?: CacheStore;
  /** The size of the default store. Default 32 MiB. */
  maxBytes?: number;
  /** The longest wait for each call to the store. Default 250. */
  storeTimeoutMs?: number;
  /** Starts every key, to keep apart apps or environments that share a store. Default `steady`. */
  namespace?: string;
}

/** How long a result is kept, and what drops it sooner. */
export interface CachedReadOptions {
  /** The oldest result to accept, counted from the start of its query. */
  ttlMs: number;
  /** Invalidating any of them drops the result. */
  tags?: readonly string[];
}

export type CacheSettings = Required<Omit<QueryCacheOptions, 'store'>> &
  Pick<QueryCacheOptions, 'store'>;

const FIELDS = {
  store: satisfying<CacheStore>(
    (value) =>
      isRecord(value) && typeof value.get === 'function' && typeof value.set === 'function',
    'must have get and set, as a Keyv instance does',
  ),
  maxBytes: count(1_024),
  storeTimeoutMs: duration,
  namespace: filledText,
};

export function resolveCacheSettings(options: QueryCacheOptions): CacheSettings {
  const problems = new Problems();
  const given = readSection(FIELDS, options, 'cache', problems);
  if (given.store && given.maxBytes) {
    problems.add('cache.maxBytes', 'sizes the default store, and cannot go with cache.store');
  }
  problems.throwIfAny();
  return { maxBytes: 32 * 2 ** 20, storeTimeoutMs: 250, namespace: 'steady', ...given };
}

const tags = satisfying<readonly string[]>(
  (value) => Array.isArray(value) && value.every((tag) => typeof tag === 'string' && tag !== ''),
  "must be a list of non-empty strings, such as ['accounts']",
);
const READ_FIELDS = { ttlMs: retention, tags };

export function resolveReadOptions(options: CachedReadOptions): Required<CachedReadOptions> {
  const problems = new Problems();
  const given = readSection(READ_FIELDS, options, 'read', problems);
  if (options?.ttlMs === undefined) problems.add('read.ttlMs', 'must be given, in milliseconds');
  problems.throwIfAny();
  return { ttlMs: given.ttlMs!, tags: given.tags ?? [] };
}

export function checkTags(value: unknown): void {
  const problems = new Problems();
  readField(tags, value, 'tags', problems);
  problems.throwIfAny();
}
