import { DatabaseError, type DatabaseErrorKind } from './database-error.js';
import { databaseErrorIn } from './unwrap.js';

/** What may be said of an error in telemetry. It has no message, since messages quote values. */
export interface ErrorSummary {
  /** `other` is an error that this package did not raise. */
  readonly kind: DatabaseErrorKind | 'other';
  /** As on the error, such as `ER_DUP_ENTRY`. */
  readonly code?: string | undefined;
  /** As on the error, such as 1062. */
  readonly errno?: number | undefined;
}

export function summarizeError(error: unknown): ErrorSummary {
  const fault = databaseErrorIn(error);
  return fault ? { kind: fault.kind, code: fault.code, errno: fault.errno } : { kind: 'other' };
}

/** Names an error in a few words that hold no values. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return 'a thrown value';
  const detail = error instanceof DatabaseError ? (error.code ?? error.errno) : undefined;
  return detail === undefined ? error.name : `${error.name} ${detail}`;
}
