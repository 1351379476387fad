import { DatabaseConfigError } from '../../errors/input-errors.js';
import { type Context, currentContext, runInContext } from '../../transaction/state/context.js';
import type { Batcher, PrismaRequest } from './client-internals.js';

interface Caller {
  readonly batcher: Batcher;
  readonly context: Context;
}

/** The contexts in which a batcher serves only one caller. */
const separated = new WeakSet<Context>();

/** A call has passed the shutdown gate as a whole, so each of its statements may. */
const admitted = { isRunning: true };

/**
 * Prisma collects the `findUnique` calls and array transactions of one tick, and sends them all in
 * the async context of the first. With a batcher for each context, each stays in its own transaction.
 */
export function batcherForEachCaller(createBatcher: () => Batcher): Batcher {
  const callers = new WeakMap<object, Caller>();
  return {
    request(request: PrismaRequest): Promise<unknown> {
      const current = currentContext();
      // The queries of an array transaction share a lock. They must not be split over batchers.
      const key = request.transaction?.lock ?? current;
      let caller = callers.get(key);
      if (!caller) {
        caller = { batcher: createBatcher(), context: { ...current, admitted } };
        callers.set(key, caller);
        separated.add(caller.context);
      }
      const { batcher, context } = caller;
      return runInContext(context, () => batcher.request(request));
    },
  };
}

/** Throws for a statement that has come another way, and so may be in another caller's context. */
export function assertOwnContext(): void {
  if (separated.has(currentContext())) return;
  throw new DatabaseConfigError([
    'call attachPrisma(client) on each client that uses prismaAdapter. Without it, Prisma can ' +
      "run a query in another caller's transaction",
  ]);
}
