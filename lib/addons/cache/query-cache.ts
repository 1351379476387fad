import type { Compilable, SelectQueryBuilder, Simplify } from 'kysely';
import { Propagation } from '../../config/transaction-options.js';
import type { Database } from '../../dialect/database.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { OutcomeUnknownError } from '../../errors/transaction-errors.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import type { UnitOfWork } from '../../transaction/unit-of-work.js';
import { GuardedStore } from './guarded-store.js';
import { Invalidations } from './invalidations.js';
import { Keys } from './keys.js';
import { MemoryStore } from './memory-store.js';
import {
  type CachedReadOptions,
  type CacheSettings,
  checkReadOptions,
  checkTags,
} from './options.js';
import { ReadThrough } from './read-through.js';
import { TagVersions } from './tag-versions.js';

/** Counts since the start. Each read is one of the first four. */
export interface QueryCacheStats {
  readonly hits: number;
  /** Reads that ran their query, to store the result. */
  readonly misses: number;
  /** Reads that waited for another's query. */
  readonly shared: number;
  /** Reads that went past the cache: inside a unit of work, or while the store was failing. */
  readonly bypassed: number;
  readonly storeFailures: number;
}

// A read from work that has outlived its unit must not fail the callers who share it.
const OUTSIDE_ANY_UNIT = { propagation: Propagation.NotSupported };

/** Caches the queries that you give it, and drops them once a write has committed. */
export class QueryCache<DB> {
  readonly #db: Database<DB>;
  readonly #uow: UnitOfWork;
  readonly #keys: Keys;
  readonly #store: GuardedStore;
  readonly #invalidations: Invalidations;
  readonly #reads: ReadThrough;
  #bypassed = 0;

  /** @internal */
  constructor(runtime: Runtime, db: Database<DB>, uow: UnitOfWork, settings: CacheSettings) {
    const { store, maxBytes, storeTimeoutMs, namespace } = settings;
    this.#db = db;
    this.#uow = uow;
    this.#keys = new Keys(namespace, runtime);
    this.#store = new GuardedStore(store ?? new MemoryStore(maxBytes), storeTimeoutMs);
    const versions = new TagVersions(this.#store);
    this.#invalidations = new Invalidations(versions, this.#keys.everything);
    this.#reads = new ReadThrough(this.#store, versions, this.#invalidations);
  }

  /**
   * The rows of a SELECT, from the cache if it has them. Inside a unit of work the query just runs.
   * Build it on the `db` that you are given, which is the one that the cache is for.
   *
   * @example
   * await cache.read((db) => db.selectFrom('rate').selectAll(), { ttlMs: 60_000, tags: ['rates'] });
   */
  async read<Source, Tables extends keyof Source, Row>(
    build: (db: Database<DB>) => SelectQueryBuilder<Source, Tables, Row>,
    options: CachedReadOptions,
  ): Promise<Simplify<Row>[]> {
    checkReadOptions(options);
    const query = this.#build(build, 'read');
    const compiled = query.compile();
    if (compiled.query.kind !== 'SelectQueryNode') {
      throw new DatabaseConfigError(['read takes a SELECT; use write for other statements']);
    }
    if (!this.#uow.isActive) {
      const tagKeys = [this.#keys.everything, ...this.#tagKeys(options.tags ?? [])];
      const rows = await this.#reads.rows({
        key: this.#keys.entry(compiled, tagKeys),
        tagKeys,
        ttlMs: options.ttlMs,
        execute: () => this.#uow.run(() => query.execute(), OUTSIDE_ANY_UNIT),
      });
      if (rows) return rows as Simplify<Row>[];
    }
    this.#bypassed++;
    return query.execute();
  }

  /**
   * Runs one statement, and invalidates `tags` if it is stored or may be. Inside a unit of work
   * that waits for the unit's outcome.
   *
   * @example
   * await cache.write((db) => db.updateTable('rate').set({ percent }), { tags: ['rates'] });
   */
  async write<Result>(
    build: (db: Database<DB>) => Compilable & { execute(): Promise<Result> },
    options: { tags: readonly string[] },
  ): Promise<Result> {
    const keys = this.#tagKeys(options?.tags);
    const query = this.#build(build, 'write');
    if (this.#uow.isActive) {
      this.#afterOutcome(keys);
      return query.execute();
    }
    const result = await query.execute().catch(async (error: unknown) => {
      if (error instanceof OutcomeUnknownError) await this.#sendInDoubt(keys);
      throw error;
    });
    await this.#send(keys);
    return result;
  }

  /**
   * Drops the results that have any of these tags. Inside a unit of work it does so after the
   * commit, or if the outcome is unknown, and not on rollback. Outside it does so now.
   */
  async invalidate(tags: readonly string[]): Promise<void> {
    await this.#invalidate(this.#tagKeys(tags));
  }

  /** Like `invalidate`, for every result, tagged or not. */
  clear(): Promise<void> {
    return this.#invalidate([this.#keys.everything]);
  }

  /** How reads were answered, and how often the store failed. */
  stats(): QueryCacheStats {
    const { hits, misses, shared } = this.#reads;
    return { hits, misses, shared, bypassed: this.#bypassed, storeFailures: this.#store.failures };
  }

  /** @internal */
  onApplicationShutdown(): Promise<void> {
    return this.#invalidations.close();
  }

  #build<Query extends Compilable>(build: (db: Database<DB>) => Query, method: string): Query {
    const query = typeof build === 'function' ? build(this.#db) : undefined;
    if (typeof query?.compile === 'function') return query;
    throw new DatabaseConfigError([
      `${method} takes a function that builds a query and does not execute it, such as (db) => db.selectFrom(...)`,
    ]);
  }

  #tagKeys(tags: readonly string[]): string[] {
    checkTags(tags);
    return [...new Set(tags)].sort().map((tag) => this.#keys.tag(tag));
  }

  async #invalidate(keys: readonly string[]): Promise<void> {
    if (this.#uow.isActive) this.#afterOutcome(keys);
    else await this.#send(keys);
  }

  #afterOutcome(keys: readonly string[]): void {
    this.#uow.afterCommit(() => this.#send(keys));
    this.#uow.afterUnknownOutcome(() => this.#sendInDoubt(keys));
  }

  #sendInDoubt(keys: readonly string[]): Promise<void> {
    this.#invalidations.echo(keys);
    return this.#send(keys);
  }

  /** Writers do not wait for a store that has just failed. Readers here still do, or go past it. */
  async #send(keys: readonly string[]): Promise<void> {
    const sending = this.#invalidations.send(keys);
    if (!this.#store.isResting) await sending;
  }
}
