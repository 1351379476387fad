import { TransactionAbortedError } from '../../errors/transaction-errors.js';
import { PendingWork } from '../../transaction/state/pending-work.js';
import { isWrite, type PrismaRequest, transactionOf } from './client-internals.js';

/** The calls on the `tx` of one callback. */
interface Calls {
  readonly pending: PendingWork;
  hasCallbackReturned: boolean;
  hasLateWrite: boolean;
}

type Callback = (tx: object) => unknown;

const callsByTransaction = new WeakMap<object, Calls>();

/** Prisma would commit at once, and refuse the rest of any work that the callback did not await. */
export function rollingBackUnfinishedWrites(callback: Callback): Callback {
  return async (tx) => {
    const calls = { pending: new PendingWork(), hasCallbackReturned: false, hasLateWrite: false };
    callsByTransaction.set(transactionOf(tx), calls);
    const result = await callback(tx);
    calls.hasCallbackReturned = true;
    if (!calls.pending.isEmpty) await calls.pending.idle();
    if (!calls.hasLateWrite) return result;
    throw new TransactionAbortedError(
      'its callback returned while a write was still running; await that write',
    );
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
