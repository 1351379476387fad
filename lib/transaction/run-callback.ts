import { types } from 'node:util';
import { type Context, type LazyContext, runInContext } from './state/context.js';

/** `instanceof` alone would miss a promise of Node's own modules under Jest. */
export function isPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise || types.isPromise(value);
}

/** A query of Knex, Drizzle or Prisma. It starts when it is awaited, in the context of that place. */
export function isLazyQuery(value: unknown): value is PromiseLike<unknown> {
  const then = (value as Partial<PromiseLike<unknown>> | undefined)?.then;
  return typeof then === 'function' && !isPromise(value);
}

export function isAsyncGenerator(value: unknown): value is AsyncGenerator {
  return (
    (value as AsyncGenerator & { [Symbol.toStringTag]?: string })?.[Symbol.toStringTag] ===
    'AsyncGenerator'
  );
}

/** Runs an app's callback in `context`, along with a query or stream that it returns unstarted. */
export function runCallback<Result>(
  context: Context | LazyContext,
  callback: () => Result,
): Result {
  return runInContext(context, () => {
    const result = callback();
    if (result instanceof Promise) return result;
    if (isLazyQuery(result)) {
      return new Promise((resolve, reject) => void result.then(resolve, reject)) as Result;
    }
    if (isAsyncGenerator(result)) {
      const next = result.next.bind(result);
      result.next = (...args) => runInContext(context, () => next(...args));
    }
    return result;
  });
}
