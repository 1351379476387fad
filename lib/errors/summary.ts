import { DatabaseError, type DatabaseErrorKind } from './database-error.js';
import { databaseErrorIn, inspectThrown } from './unwrap.js';

const UNNAMED = 'a thrown value';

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

/** Names an error in a few words that hold no values. Never throws. */
export function describeError(error: unknown): string {
  return inspectThrown(() => {
    if (!(error instanceof Error)) return UNNAMED;
    const name = typeof error.name === 'string' ? error.name : 'Error';
    const detail = error instanceof DatabaseError ? (error.code ?? error.errno) : undefined;
    return detail === undefined ? name : `${name} ${detail}`;
  }, UNNAMED);
}

/** The message of whatever was thrown, which may quote values. Never throws. */
export function messageOf(thrown: unknown): string {
  const message = inspectThrown(
    (): unknown => (thrown instanceof Error ? thrown.message : String(thrown)),
    undefined,
  );
  return typeof message === 'string' ? message : describeError(thrown);
}
