import type { Compilable, SelectQueryBuilder, Simplify } from 'kysely';
import { Propagation } from '../../config/transaction-options.js';
import type { Database } from '../../dialect/database.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { OutcomeUnknownError } from '../../errors/transaction-errors.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import type { UnitOfWork } from '../../transaction/unit-of-work.js';
import { type TestPeriod, testPeriodOf } from '../testing/test-periods.js';
import { Keys } from './keys.js';
import { MemoryStore } from './memory-store.js';
import {
  type CachedReadOptions,
  type CacheSettings,
  type CacheStore,
  checkTags,
  resolveReadOptions,
} from './options.js';
import { type Counts, ReadThrough } from './read-through.js';

/** Counts since the start. Each read is one of the first four. */
export interface QueryCacheStats {
  /** Reads that the store answered. */
  readonly hits: number;
  /** Reads that ran their query, to store the result. */
  readonly misses: number;
  /** Reads that waited for another's query. */
  readonly shared: number;
  /** Reads that went past the cache: inside a unit of work, or while the store was failing. */
  readonly bypassed: number;
  /** Calls to the store that failed or took too long. */
  readonly storeFailures: number;
}

// A read from work that has outlived its transaction must not fail the callers who share it.
const OUTSIDE_ANY_TRANSACTION = { propagation: Propagation.NotSupported };

/** Caches the queries that you give it, and drops them once a write has committed. */
export class QueryCache<DB> {
  readonly #db: Database<DB>;
  readonly #uow: UnitOfWork;
  readonly #keys: Keys;
  readonly #runtime: Runtime;
  readonly #settings: CacheSettings;
  readonly #counts: Counts = { hits: 0, misses: 0, shared: 0, bypassed: 0, storeFailures: 0 };
  readonly #main: ReadThrough;
  /** A test transaction sees rows that are never committed, so it has a store of its own. */
  readonly #forTests = new WeakMap<TestPeriod, ReadThrough>();

  /** @internal */
  constructor(runtime: Runtime, db: Database<DB>, uow: UnitOfWork, settings: CacheSettings) {
    this.#db = db;
    this.#uow = uow;
    this.#keys = new Keys(settings.namespace, runtime);
    this.#runtime = runtime;
    this.#settings = settings;
    this.#main = this.#open(settings.store);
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
    const { ttlMs, tags } = resolveReadOptions(options);
    const query = this.#build(build, 'read');
    const compiled = query.compile();
    if (compiled.query.kind !== 'SelectQueryNode') {
      throw new DatabaseConfigError(['read takes a SELECT; use write for other statements']);
    }
    if (this.#uow.isActive) {
      this.#counts.bypassed++;
      return query.execute();
    }
    const period = testPeriodOf(this.#runtime);
    const tagKeys = [this.#keys.everything, ...this.#tagKeys(tags)];
    const rows = await this.#storeFor(period).rows({
      key: this.#keys.entry(compiled, tagKeys),
      tagKeys,
      ttlMs,
      execute: () => this.#uow.run(() => query.execute(), OUTSIDE_ANY_TRANSACTION),
      mayKeep: () => testPeriodOf(this.#runtime) === period,
    });
    return rows as Simplify<Row>[];
  }

  /**
   * Runs one statement, and invalidates `tags` if it is committed or may be. Inside a unit of
   * work that waits for the transaction's outcome.
   *
   * @example
   * await cache.write((db) => db.updateTable('rate').set({ percent }), { tags: ['rates'] });
   */
  async write<Result>(
    build: (db: Database<DB>) => Compilable & { execute(): Promise<Result> },
    options: { tags: readonly string[] },
  ): Promise<Result> {
    checkTags(options?.tags);
    const keys = this.#tagKeys(options.tags);
    const query = this.#build(build, 'write');
    if (this.#uow.isActive) {
      this.#afterOutcome(keys);
      return query.execute();
    }
    const result = await query.execute().catch(async (error: unknown) => {
      if (error instanceof OutcomeUnknownError) await this.#sendForUnknownOutcome(keys);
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
    checkTags(tags);
    await this.#invalidate(this.#tagKeys(tags));
  }

  /** Like `invalidate`, for every result, tagged or not. */
  clear(): Promise<void> {
    return this.#invalidate([this.#keys.everything]);
  }

  /** How reads were answered, and how often the store failed. */
  stats(): QueryCacheStats {
    return { ...this.#counts };
  }

  /** @internal */
  onApplicationShutdown(): Promise<void> {
    return this.#main.invalidations.close();
  }

  #build<Query extends Compilable>(build: (db: Database<DB>) => Query, method: string): Query {
    const query = typeof build === 'function' ? build(this.#db) : undefined;
    if (typeof query?.compile === 'function') return query;
    throw new DatabaseConfigError([
      `${method} takes a function that builds a query and does not execute it, such as (db) => db.selectFrom(...)`,
    ]);
  }

  #tagKeys(tags: readonly string[]): string[] {
    return [...new Set(tags)].sort().map((tag) => this.#keys.tag(tag));
  }

  async #invalidate(keys: readonly string[]): Promise<void> {
    if (this.#uow.isActive) this.#afterOutcome(keys);
    else await this.#send(keys);
  }

  #afterOutcome(keys: readonly string[]): void {
    this.#uow.afterCommit(() => this.#send(keys));
    this.#uow.afterUnknownOutcome(() => this.#sendForUnknownOutcome(keys));
  }

  #sendForUnknownOutcome(keys: readonly string[]): Promise<void> {
    this.#storeFor(testPeriodOf(this.#runtime)).invalidations.resendLater(keys);
    return this.#send(keys);
  }

  /** The main store always hears of it, as the write may have begun before a test transaction. */
  async #send(keys: readonly string[]): Promise<void> {
    const stores = new Set([this.#main, this.#storeFor(testPeriodOf(this.#runtime))]);
    await Promise.all(Array.from(stores, (store) => store.invalidate(keys)));
  }

  #storeFor(period: TestPeriod | undefined): ReadThrough {
    if (!period?.isTestTransaction) return this.#main;
    if (!this.#forTests.has(period)) this.#forTests.set(period, this.#open());
    return this.#forTests.get(period)!;
  }

  #open(store: CacheStore = new MemoryStore(this.#settings.maxBytes)): ReadThrough {
    const { storeTimeoutMs } = this.#settings;
    return new ReadThrough(store, storeTimeoutMs, this.#keys.everything, this.#counts);
  }
}
