import type { CompiledQuery, DatabaseConnection, QueryResult, TransactionSettings } from 'kysely';
import { checkTransactionOptions, type TransactionOptions } from '../config/transaction-options.js';
import { TransactionClosedError } from '../errors/transaction-errors.js';
import { PinnedSource } from '../connection/mysql/pinned-source.js';
import type { Runtime } from '../connection/runtime/runtime.js';
import { type Context, currentContext, scopeOf, sourceOf } from '../transaction/state/context.js';
import type { TransactionScope } from '../transaction/state/transaction-scope.js';
import type { TransactionManager } from '../transaction/transaction-manager.js';
import { InFlightWork } from '../transaction/state/in-flight-work.js';
import { AbortablePinnedSource } from './abortable-source.js';
import {
  beginExplicitly,
  type ExplicitTransaction,
  joinExplicitly,
} from './explicit-transaction.js';
import { executeQuery, type KyselyQueryOptions, type Route, streamQuery } from './route.js';

/** Sees the statements of a handle that holds the migration lock. */
export interface StatementInterceptor {
  /** Called for every statement and stream. */
  observe(query: CompiledQuery): void;
  /** Whether the statement commits an open `db.transaction()`, as it would on the server. */
  commitsFirst(query: CompiledQuery): boolean;
  /** Called for a statement outside `db.transaction()`. */
  execute<Row>(
    query: CompiledQuery,
    send: () => Promise<QueryResult<Row>>,
  ): Promise<QueryResult<Row>>;
}

/** With `standsFor` nothing is sent. The query only shows that step to Kysely's logger. */
type HandleQuery = CompiledQuery & { readonly standsFor?: Promise<void> };

/**
 * What Kysely takes for a connection. Acquired inside a unit of work, it stands for that one.
 * Otherwise it borrows a real connection at its first statement, and keeps it until released.
 */
export class ConnectionHandle implements DatabaseConnection {
  /** Migrations take as long as they take. */
  isExemptFromTimeouts = false;
  interceptor: StatementInterceptor | undefined;
  readonly #manager: TransactionManager;
  readonly #unit: TransactionScope | undefined;
  readonly #pinned: PinnedSource;
  /** Taken at the first query outside a transaction, so that shutdown lets the later ones run too. */
  #inFlight: InFlightWork | undefined;
  #explicit: ExplicitTransaction | undefined;
  /** Set once a migration's DDL ends `#explicit`. It settles when the statements since then have. */
  #sinceDdl: Promise<unknown> | undefined;
  #isReleased = false;

  constructor(manager: TransactionManager, signal?: AbortSignal) {
    const { runtime } = manager;
    this.#manager = manager;
    const context = currentContext();
    const source = sourceOf(context, runtime);
    this.#unit = scopeOf(context, runtime);
    this.#pinned = signal ? new AbortablePinnedSource(source, signal) : new PinnedSource(source);
  }

  get hasTransaction(): boolean {
    return this.#explicit !== undefined;
  }

  get isInUnitOfWork(): boolean {
    return this.#unit !== undefined;
  }

  get runtime(): Runtime {
    return this.#manager.runtime;
  }

  /** The scope that a statement would join now. */
  get scope(): TransactionScope | undefined {
    const own = this.#explicit?.scope ?? this.#unit;
    if (!own || this.#sinceDdl) return undefined;
    // A nested scope begun since has the transaction to itself, so the statement must go through it.
    const current = scopeOf(currentContext(), this.runtime);
    return current && current.level !== own.level && current.level.isWithin(own.level)
      ? current
      : own;
  }

  async executeQuery<Row>(
    query: HandleQuery,
    options?: KyselyQueryOptions,
  ): Promise<QueryResult<Row>> {
    if (query.standsFor) return query.standsFor.then(() => ({ rows: [] }));
    const { interceptor } = this;
    interceptor?.observe(query);
    if (this.#explicit && !this.#unit && (this.#sinceDdl || interceptor?.commitsFirst(query))) {
      return await this.#executeAfterCommit(this.#explicit, query, options);
    }
    if (!interceptor || this.#explicit) {
      const route = this.#route();
      const result = executeQuery<Row>(route, query, options);
      const own = this.#explicit?.scope;
      if (own !== route.scope) own?.finishAfter(result);
      return await result;
    }
    return await interceptor.execute(query, () => executeQuery(this.#route(), query, options));
  }

  streamQuery<Row>(
    query: CompiledQuery,
    chunkSize?: number,
    options?: KyselyQueryOptions,
  ): AsyncIterableIterator<QueryResult<Row>> {
    this.interceptor?.observe(query);
    return streamQuery<Row>(this.#route(), query, chunkSize, options);
  }

  /** Kysely asks for these two by `inflightQueryAbortStrategy`. The signal has done it already. */
  async cancelQuery(): Promise<void> {}

  async killSession(): Promise<void> {}

  begin({ isolationLevel, accessMode }: TransactionSettings, withSnapshot = false): void {
    const options = { isolationLevel, readOnly: accessMode === 'read only' } as TransactionOptions;
    checkTransactionOptions(options);
    const { runtime } = this.#manager;
    const timeoutMs = this.isExemptFromTimeouts ? 0 : runtime.settings.transactions.timeoutMs;
    this.#explicit = this.#unit
      ? joinExplicitly(this.#unit, options)
      : beginExplicitly(this.#manager, this.#pinned, this.#context(), {
          ...options,
          timeoutMs,
          withSnapshot,
        });
  }

  async commit(): Promise<void> {
    if (!this.#explicit) throw new TransactionClosedError('The transaction has already ended.');
    if (this.#sinceDdl) await this.#sinceDdl;
    await this.#explicit.commit();
  }

  async rollback(cause?: unknown): Promise<void> {
    if (this.#sinceDdl) await this.#sinceDdl;
    await this.#explicit?.rollback(cause);
  }

  /** To be called once the transaction has ended. Later statements run outside it. */
  leaveTransaction(): void {
    this.#explicit = this.#sinceDdl = undefined;
  }

  /**
   * Until Kysely knows that the transaction has ended, a late query on its `trx` still gets here,
   * and must be refused instead of committing by itself. Kysely learns it one promise step after
   * `ending`, or two where it has wrapped the driver.
   */
  leaveTransactionAfter(ending: Promise<void>, evenOnFailure: boolean): Promise<void> {
    const explicit = this.#explicit;
    void ending
      .then(
        () => true,
        () => evenOnFailure,
      )
      .then((hasEnded) => {
        if (hasEnded && this.#explicit === explicit) this.leaveTransaction();
      });
    return ending;
  }

  async release(): Promise<void> {
    this.#isReleased = true;
    if (this.#explicit) await this.rollback().catch(() => {});
    await this.#pinned.release();
    this.#inFlight?.end();
  }

  /** As on the server, DDL commits the transaction, and each later statement commits by itself. */
  #executeAfterCommit<Row>(
    transaction: ExplicitTransaction,
    query: CompiledQuery,
    options: KyselyQueryOptions | undefined,
  ): Promise<QueryResult<Row>> {
    const result = Promise.resolve(this.#sinceDdl)
      .then(() => transaction.commit())
      .then(() => executeQuery<Row>(this.#route(), query, options));
    this.#sinceDdl = result.catch(() => {});
    return result;
  }

  #context(): Context {
    const context = currentContext();
    return this.#inFlight ? { ...context, admitted: this.#inFlight } : context;
  }

  #route(): Route {
    const { runtime, scope } = this;
    if (this.#isReleased && !scope) {
      throw new TransactionClosedError(
        'This connection was used after its callback had returned, or after it was released.',
      );
    }
    if (!scope) this.#inFlight ??= new InFlightWork(runtime.gate, currentContext(), false);
    const timeoutMs = this.isExemptFromTimeouts ? 0 : runtime.settings.queryTimeoutMs;
    return { runtime, context: this.#context(), scope, source: this.#pinned, timeoutMs };
  }
}
