/** Stable names for what went wrong. Safe in logs, metric labels and HTTP replies. */
export type DatabaseErrorKind =
  | 'config'
  | 'connection'
  | 'pool-timeout'
  | 'pool-overload'
  | 'pool-closed'
  | 'query'
  | 'query-timeout'
  | 'unique-violation'
  | 'foreign-key-violation'
  | 'deadlock'
  | 'lock-timeout'
  | 'read-only'
  | 'statement-refused'
  | 'transaction-aborted'
  | 'transaction-timeout'
  | 'transaction-closed'
  | 'propagation'
  | 'outcome-unknown'
  | 'idempotency-conflict'
  | 'invalid-input'
  | 'encoding'
  | 'stale-version'
  | 'partial-write'
  | 'migration';

/** The fields that an error can be made with. */
export interface DatabaseErrorDetails {
  /** The failure behind this one. */
  cause?: unknown;
  /** Whether a retry may succeed. Default false. */
  transient?: boolean | undefined;
  /** mysql2's name for the error. */
  code?: string | undefined;
  /** The server's error number. */
  errno?: number | undefined;
  /** The five-character SQLSTATE. */
  sqlState?: string | undefined;
}

/** The base of every error this package raises. */
export abstract class DatabaseError extends Error {
  /** A stable name for what went wrong. */
  abstract readonly kind: DatabaseErrorKind;
  /** Whether the fault is one that retries are meant for. */
  readonly transient: boolean;
  /** mysql2's name for the error, such as `ER_DUP_ENTRY`. */
  declare readonly code?: string;
  /** The server's error number, such as 1062. A socket's is negative. */
  declare readonly errno?: number;
  /** The five-character SQLSTATE, such as `23000`. */
  declare readonly sqlState?: string;
  /** The statement that failed, with placeholders in place of values. */
  declare sql?: string;
  /** The statement's values, present only with `logging.parameters`. */
  declare parameters?: readonly unknown[];

  constructor(message: string, details: DatabaseErrorDetails = {}) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined);
    this.transient = details.transient ?? false;
    if (details.code !== undefined) this.code = details.code;
    if (details.errno !== undefined) this.errno = details.errno;
    if (details.sqlState !== undefined) this.sqlState = details.sqlState;
  }

  /** The class's name. As a getter, it is already right when the stack's first line is written. */
  override get name(): string {
    return this.constructor.name;
  }

  override set name(value: string) {
    Object.defineProperty(this, 'name', { value, writable: true, configurable: true });
  }
}
