import {
  type CompiledQuery,
  type ConnectionProvider,
  type DatabaseConnection,
  DefaultQueryExecutor,
  type DialectAdapter,
  type KyselyPlugin,
  type QueryCompiler,
  type QueryResult,
  SingleConnectionProvider,
} from 'kysely';
import type { Runtime } from '../connection/runtime/runtime.js';
import type { TransactionManager } from '../transaction/transaction-manager.js';
import { now } from '../support/timing/clock.js';
import { BoundProvider } from './bound-provider.js';
import type { QueryLog } from './query-log.js';
import { currentRoute, executeQuery, type KyselyQueryOptions, streamQuery } from './route.js';

export interface ExecutorParts {
  readonly manager: TransactionManager;
  readonly compiler: QueryCompiler;
  readonly adapter: DialectAdapter;
  /** Makes a handle for each caller. Any other provider is bound to one handle. */
  readonly provider: ConnectionProvider;
  readonly log: QueryLog | undefined;
}

/**
 * Sends a query straight to its route. Kysely's own executor spends a dozen promises on acquiring
 * and releasing, and on abort it rejects without waiting to learn whether a write was committed.
 */
export class DirectExecutor extends DefaultQueryExecutor {
  readonly #parts: ExecutorParts;
  /** Set for the instances behind `db.transaction()` and `db.connection()`. */
  readonly #bound: ConnectionProvider | undefined;
  readonly #isBare: boolean;

  constructor(parts: ExecutorParts, plugins: readonly KyselyPlugin[], bound?: ConnectionProvider) {
    super(parts.compiler, parts.adapter, bound ?? parts.provider, [...plugins]);
    this.#parts = parts;
    this.#bound = bound;
    this.#isBare = plugins.length === 0 && !parts.log;
  }

  get runtime(): Runtime {
    return this.#parts.manager.runtime;
  }

  get manager(): TransactionManager {
    return this.#parts.manager;
  }

  get isBound(): boolean {
    return this.#bound !== undefined;
  }

  override executeQuery<Row>(
    query: CompiledQuery,
    options?: KyselyQueryOptions,
  ): Promise<QueryResult<Row>> {
    return this.#isBare ? this.#execute(query, options) : this.#executeWithExtras(query, options);
  }

  override async *stream<Row>(
    query: CompiledQuery,
    chunkSize: number,
    options?: KyselyQueryOptions,
  ): AsyncIterableIterator<QueryResult<Row>> {
    const startedAt = now();
    // The provider is not held meanwhile, so a query from the loop is refused and does not hang.
    const chunks = this.#bound
      ? await this.#withHandle(async (handle) => handle.streamQuery<Row>(query, chunkSize, options))
      : streamQuery<Row>(currentRoute(this.runtime), query, chunkSize, options);
    try {
      for await (const chunk of chunks) yield await this.#transform(chunk, query, options);
    } catch (error) {
      await this.#parts.log?.failed(error, query, startedAt);
      throw error;
    }
    await this.#parts.log?.succeeded(query, startedAt, true);
  }

  override withPlugin(plugin: KyselyPlugin): DirectExecutor {
    return this.withPlugins([plugin]);
  }

  override withPlugins(plugins: readonly KyselyPlugin[]): DirectExecutor {
    return new DirectExecutor(this.#parts, [...this.plugins, ...plugins], this.#bound);
  }

  override withPluginAtFront(plugin: KyselyPlugin): DirectExecutor {
    return new DirectExecutor(this.#parts, [plugin, ...this.plugins], this.#bound);
  }

  override withoutPlugins(): DirectExecutor {
    return new DirectExecutor(this.#parts, [], this.#bound);
  }

  override withConnectionProvider(provider: ConnectionProvider): DirectExecutor {
    const bound =
      provider instanceof SingleConnectionProvider ? new BoundProvider(provider) : provider;
    return new DirectExecutor(this.#parts, this.plugins, bound);
  }

  #execute<Row>(query: CompiledQuery, options?: KyselyQueryOptions): Promise<QueryResult<Row>> {
    if (!this.#bound) return executeQuery(currentRoute(this.runtime), query, options);
    return this.#withHandle((handle) => handle.executeQuery<Row>(query, options));
  }

  #withHandle<Result>(use: (handle: DatabaseConnection) => Promise<Result>): Promise<Result> {
    const bound = this.#bound!;
    return bound instanceof BoundProvider
      ? bound.provideForStatement(use)
      : bound.provideConnection(use);
  }

  async #executeWithExtras<Row>(
    query: CompiledQuery,
    options?: KyselyQueryOptions,
  ): Promise<QueryResult<Row>> {
    const run = (): Promise<QueryResult<Row>> => this.#execute(query, options);
    const result = await (this.#parts.log?.observe(query, run) ?? run());
    return this.#transform(result, query, options);
  }

  async #transform<Row>(
    raw: QueryResult<Row>,
    { queryId }: CompiledQuery,
    options: KyselyQueryOptions | undefined,
  ): Promise<QueryResult<Row>> {
    const extra = options?.signal && { signal: options.signal };
    let result = raw as QueryResult<Record<string, unknown>>;
    for (const plugin of this.plugins) {
      result = await plugin.transformResult({ result, queryId, ...extra });
    }
    return result as QueryResult<Row>;
  }
}
