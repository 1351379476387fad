import type { Runtime } from '../../connection/runtime/runtime.js';
import { TransactionAbortedError } from '../../errors/transaction-errors.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';
import { PendingWork } from '../../transaction/state/pending-work.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { isWrite, type PrismaRequest, transactionOf } from './client-internals.js';

/** The calls on the `tx` of one callback. */
interface Calls {
  readonly pending: PendingWork;
  hasCallbackReturned: boolean;
  hasLateWrite: boolean;
}

type Callback = (tx: object) => unknown;

const callsByTransaction = new WeakMap<object, Calls>();

/** By the scope of a callback's savepoint. */
const rollbacks = new WeakMap<TransactionScope, Promise<void>>();

/** The first transaction that Prisma starts in a callback's savepoint is the callback's own. */
export function announceTransaction(scope: TransactionScope, rolledBack: Promise<void>): void {
  if (!rollbacks.has(scope)) rollbacks.set(scope, rolledBack);
}

/**
 * At its `timeout` Prisma rolls back and goes on waiting for the callback, which may itself wait
 * for work that the savepoint holds up. Once this returns, Prisma reports the timeout.
 */
function runInSavepoint(scope: TransactionScope, work: () => Promise<unknown>): Promise<unknown> {
  const rolledBack = rollbacks.get(scope);
  return rolledBack ? Promise.race([work(), rolledBack]) : work();
}

/** As in `db.transaction()`, only `tx` takes part, and the outbox can see that it is left out. */
async function runOwn(runtime: Runtime, work: () => Promise<unknown>): Promise<unknown> {
  const handle = { runtime, hasTransaction: true };
  try {
    return await runInContext({ ...currentContext(), handle }, work);
  } finally {
    handle.hasTransaction = false;
  }
}

/** Prisma would commit at once, and refuse the rest of any work that the callback did not await. */
async function runToItsEnd(callback: Callback, tx: object): Promise<unknown> {
  const calls = { pending: new PendingWork(), hasCallbackReturned: false, hasLateWrite: false };
  callsByTransaction.set(transactionOf(tx), calls);
  const result = await callback(tx);
  calls.hasCallbackReturned = true;
  if (!calls.pending.isEmpty) await calls.pending.idle();
  if (!calls.hasLateWrite) return result;
  throw new TransactionAbortedError(
    'its callback returned while a write was still running; await that write',
  );
}

/** What Prisma gets in place of the callback of a `$transaction`. */
export function guardCallback(manager: TransactionManager, callback: Callback): Callback {
  return (tx) => {
    const scope = manager.currentScope();
    const work = (): Promise<unknown> => runToItsEnd(callback, tx);
    return scope ? runInSavepoint(scope, work) : runOwn(manager.runtime, work);
  };
}

/** Runs a call that is part of a `$transaction`. */
export async function runInTransaction(
  request: PrismaRequest,
  send: () => Promise<unknown>,
): Promise<unknown> {
  const calls = callsByTransaction.get(request.transaction!);
  if (!calls) return await send();
  calls.pending.count(1);
  try {
    return await send();
  } finally {
    calls.hasLateWrite ||= calls.hasCallbackReturned && isWrite(request);
    calls.pending.count(-1);
  }
}
