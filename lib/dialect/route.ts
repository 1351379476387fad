import type { CompiledQuery, QueryResult } from 'kysely';
import { InvalidInputError } from '../errors/input-errors.js';
import type { SessionSource } from '../connection/mysql/session-source.js';
import type { Runtime } from '../connection/runtime/runtime.js';
import { createStatement, type RawQuery, type Statement } from '../support/sql/statement.js';
import { templateOf } from '../support/sql/template.js';
import { transactionNotStarted } from '../transaction/refusals.js';
import { type Context, currentContext, scopeOf, sourceOf } from '../transaction/state/context.js';
import { AutocommitStatement } from '../transaction/statements/autocommit-statement.js';
import { eitherSignal } from '../transaction/query-options.js';
import type { TransactionScope } from '../transaction/state/transaction-scope.js';
import { needsGuard } from '../transaction/statements/guarded-statement.js';
import { executeInScope, streamInScope } from '../transaction/statements/transaction-statement.js';
import { checkConnectionEffect } from '../transaction/statements/connection-effects.js';
import { explainReturning } from './returning.js';

/** Kysely 0.29 passes a signal along with a query; 0.28 passes nothing. */
export interface KyselyQueryOptions {
  readonly signal?: AbortSignal | undefined;
}

/** Where a statement goes: into `scope`'s transaction if there is one, else alone to `source`. */
export interface Route {
  readonly runtime: Runtime;
  readonly context: Context;
  readonly scope: TransactionScope | undefined;
  readonly source: SessionSource;
  /** Applies unless `withQueryOptions` gives another. */
  readonly timeoutMs: number;
}

/** The route of a statement that is bound to no connection. */
export function currentRoute(runtime: Runtime): Route {
  const context = currentContext();
  const scope = scopeOf(context, runtime);
  const source = sourceOf(context, runtime);
  return { runtime, context, scope, source, timeoutMs: runtime.settings.queryTimeoutMs };
}

function toStatement(
  route: Route,
  query: CompiledQuery & { readonly raw?: RawQuery },
  options?: KyselyQueryOptions,
): Statement {
  if (route.context.isRefused) throw transactionNotStarted();
  const limits = route.context.query;
  const signal = eitherSignal(options?.signal, limits?.signal);
  const timeoutMs = limits?.timeoutMs ?? route.timeoutMs;
  let statement: Statement;
  try {
    statement = createStatement(query.sql, query.parameters, timeoutMs, signal, query.raw);
  } catch (error) {
    route.scope?.noteFailure(error, templateOf(query.sql).mayStore, route.context.attempt);
    throw error;
  }
  if (!route.scope && !route.source.isPinned) checkConnectionEffect(route.runtime, statement);
  // The addons mark their own bookkeeping, such as reading a table's columns.
  return 'isInternal' in query ? { ...statement, isInternal: true } : statement;
}

function execute(route: Route, statement: Statement): Promise<QueryResult<unknown>> {
  const { runtime, context, scope, source } = route;
  if (scope) return executeInScope(scope, statement);
  return new AutocommitStatement(runtime, source, statement, context).execute();
}

export function executeQuery<Row>(
  route: Route,
  query: CompiledQuery,
  options?: KyselyQueryOptions,
): Promise<QueryResult<Row>> {
  try {
    const result = execute(route, toStatement(route, query, options));
    return explainReturning(query, result) as Promise<QueryResult<Row>>;
  } catch (error) {
    return Promise.reject(error);
  }
}

export async function* streamQuery<Row>(
  route: Route,
  query: CompiledQuery,
  chunkSize = 100,
  options?: KyselyQueryOptions,
): AsyncGenerator<QueryResult<Row>> {
  if (!Number.isInteger(chunkSize) || chunkSize < 1) {
    throw new InvalidInputError("A stream's chunk size must be a whole number of at least 1.");
  }
  const { runtime, context, scope, source } = route;
  const statement = toStatement(route, query, options);
  // Anything but a read must run to its end, however early the reader leaves.
  if (statement.template.kind !== 'read' || (scope && needsGuard(scope, statement))) {
    yield (await execute(route, statement)) as QueryResult<Row>;
    return;
  }
  const chunks = scope
    ? streamInScope(scope, statement, chunkSize)
    : new AutocommitStatement(runtime, source, statement, context).stream(chunkSize);
  yield* chunks as AsyncGenerator<QueryResult<Row>>;
}
