import { AsyncLocalStorage } from 'node:async_hooks';
import type { Attempt } from '../retry/attempt.js';
import type { SessionSource } from '../../connection/mysql/session-source.js';
import type { Admitted } from '../../connection/runtime/shutdown-gate.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import type { TransactionScope } from './transaction-scope.js';
import type { Transaction } from './transaction.js';

/** Limits for the statements made within `withQueryOptions`. */
export interface QueryOptions {
  /** Replaces `queryTimeoutMs`; 0 disables it. */
  timeoutMs?: number;
  /** Aborting it stops the running statement on the server, and the unit of work around it. */
  signal?: AbortSignal;
}

/** What is known of the request being served. */
export interface RequestScope {
  /** Such as `AccountsController.find`. */
  readonly handler: string;
  /** Something it wrote is committed or in doubt. */
  hasWritten: boolean;
}

/** Lends all the connections that one piece of background work takes from a database's primary. */
export interface Lender extends SessionSource {
  readonly runtime: Runtime;
  /** False once that work has ended, since a context can outlive it. */
  readonly isActive: boolean;
  /** How long it has kept the work waiting, in `responsiveTime`. No `timeoutMs` counts this. */
  readonly waitedMs: number;
}

interface UnitLink {
  readonly runtime: Runtime;
  /** Undefined where the transaction is suspended. */
  readonly scope: TransactionScope | undefined;
  /** The transaction that waits further out, for this work to end. */
  readonly suspended: Transaction | undefined;
  /** The entry for another database. */
  readonly next: UnitLink | undefined;
}

/** All that follows a caller through its awaits. It is never changed, only derived from. */
export interface Context {
  readonly units: UnitLink | undefined;
  readonly attempt: Attempt | undefined;
  readonly admitted: Admitted | undefined;
  readonly request: RequestScope | undefined;
  readonly query: QueryOptions | undefined;
  readonly lender?: Lender | undefined;
  /** Set in the callback of `db.transaction()` or `db.connection()`, up to the next unit of work. */
  readonly handle?: { readonly runtime: Runtime; readonly hasTransaction: boolean };
  /** Set where a method runs although its transaction could not start. Nothing may be sent. */
  readonly isRefused?: true;
}

export const EMPTY_CONTEXT: Context = {
  units: undefined,
  attempt: undefined,
  admitted: undefined,
  request: undefined,
  query: undefined,
};

/** Stands for the context of a unit of work that starts when it is first used. */
export abstract class LazyContext {
  /** Starts the unit of work if it is needed. */
  abstract use(): Context;
  /** The nearest context that exists without that. */
  abstract peek(): Context;
  /** Takes over `start` if it is not yet known which transaction that would join. */
  abstract postpone<Result>(start: () => Promise<Result>): Promise<Result> | undefined;
}

// One storage serves every database, as each further one would tax every promise in the process.
// Transactions are filed under their runtime, so two apps still cannot see each other's.
const storage = new AsyncLocalStorage<Context | LazyContext>();

/** The context, or what stands for it. */
export function storedContext(): Context | LazyContext {
  return storage.getStore() ?? EMPTY_CONTEXT;
}

export function currentContext(): Context {
  const stored = storedContext();
  return stored instanceof LazyContext ? stored.use() : stored;
}

/** The nearest context that exists without starting a unit of work. */
export function peekContext(stored: Context | LazyContext): Context {
  return stored instanceof LazyContext ? stored.peek() : stored;
}

/** Runs `work`, and leaves its result as it is. */
export function runInContext<Result>(context: Context | LazyContext, work: () => Result): Result {
  return storage.run(context, work);
}

function linkOf(context: Context, runtime: Runtime): UnitLink | undefined {
  let link = context.units;
  while (link && link.runtime !== runtime) link = link.next;
  return link;
}

function without(link: UnitLink | undefined, runtime: Runtime): UnitLink | undefined {
  if (!link || link.runtime === runtime) return link?.next;
  return { ...link, next: without(link.next, runtime) };
}

/** The unit of work that this code belongs to. It may have ended. */
export function scopeOf(context: Context, runtime: Runtime): TransactionScope | undefined {
  return linkOf(context, runtime)?.scope;
}

/** Where this code gets its connections. */
export function sourceOf({ lender }: Context, runtime: Runtime): SessionSource {
  return lender?.runtime === runtime && lender.isActive ? lender : runtime.source;
}

/** Whether this code belongs to a running unit of work, on any database. */
export function isInsideUnit({ units }: Context): boolean {
  for (let link = units; link; link = link.next) if (link.scope?.isOpen) return true;
  return false;
}

/** The running transaction that the current work was taken out of, if any. */
export function suspendedTransaction(context: Context, runtime: Runtime): Transaction | undefined {
  const suspended = linkOf(context, runtime)?.suspended;
  return suspended?.isActive ? suspended : undefined;
}

/** Derives a context in which `scope` is the current scope, or in which there is none. */
export function withScope(
  context: Context,
  runtime: Runtime,
  scope: TransactionScope | undefined,
  attempt = context.attempt,
  admitted = context.admitted,
): Context {
  const outer = scopeOf(context, runtime)?.transaction;
  const leavesOuter = outer && outer !== scope?.transaction && outer.isActive;
  const suspended = leavesOuter ? outer : suspendedTransaction(context, runtime);
  const units = { runtime, scope, suspended, next: without(context.units, runtime) };
  const { request, query, lender } = context;
  return { units, attempt, admitted, request, query, lender };
}
