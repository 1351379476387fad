import { DatabaseError } from './database-error.js';

/** Also ends the search where errors are each other's cause. */
const MAX_WRAPPERS = 8;

/** Anything can be thrown, such as a revoked proxy, so even looking at a thrown value may throw. */
export function inspectThrown<Result>(inspect: () => Result, fallback: Result): Result {
  try {
    return inspect();
  } catch {
    return fallback;
  }
}

interface Wrapper {
  /** TypeORM's. */
  readonly driverError?: unknown;
  /** Drizzle's, and the language's own. */
  readonly cause?: unknown;
  /** Prisma's. */
  readonly meta?: { readonly driverAdapterError?: unknown } | null;
}

/** The error, or the one that it wraps. */
export function databaseErrorIn(error: unknown): DatabaseError | undefined {
  return inspectThrown(() => searchWrappers(error), undefined);
}

function searchWrappers(error: unknown): DatabaseError | undefined {
  let current = error;
  for (let depth = 0; depth <= MAX_WRAPPERS; depth++) {
    if (current instanceof DatabaseError) return current;
    if (typeof current !== 'object' || current === null) break;
    const { driverError, cause, meta } = current as Wrapper;
    current = driverError ?? cause ?? meta?.driverAdapterError;
  }
  return undefined;
}
