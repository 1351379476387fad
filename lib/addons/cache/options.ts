import {
  count,
  duration,
  filledText,
  isRecord,
  retention,
  satisfying,
} from '../../config/fields.js';
import { Problems } from '../../config/problems.js';
import { readSection } from '../../config/section.js';
import { unknownKeyProblems } from '../../config/unknown-keys.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';

/** Where entries are kept. A Keyv instance fits, and so does a cache-manager cache with one store. */
export interface CacheStore {
  get(key: string): Promise<unknown>;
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

export function checkReadOptions(options: CachedReadOptions | undefined): void {
  const problems = unknownKeyProblems(options ?? {}, ['ttlMs', 'tags']);
  if (typeof options?.ttlMs !== 'number' || !retention.safeParse(options.ttlMs).success) {
    problems.push('ttlMs must be a whole number of milliseconds, 1 or more');
  }
  if (problems.length > 0) throw new DatabaseConfigError(problems);
  checkTags(options?.tags ?? []);
}

export function checkTags(tags: unknown): void {
  if (Array.isArray(tags) && tags.every((tag) => typeof tag === 'string' && tag !== '')) return;
  throw new DatabaseConfigError(["tags must be a list of non-empty strings, such as ['accounts']"]);
}
