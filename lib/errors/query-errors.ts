import { DatabaseError, type DatabaseErrorKind } from './database-error.js';

/** The server rejected a statement. The message is the server's, and may quote values. */
export class QueryError extends DatabaseError {
  /** `query`, unless a subclass has a name of its own. */
  readonly kind: DatabaseErrorKind = 'query';
  /**
   * The name of the unique key, foreign key or check that was violated, without its table.
   * It is undefined where the server's message leaves a doubt.
   */
  declare readonly constraint?: string;
  /** The column that was null, missing or too long. It is undefined where that is not certain. */
  declare readonly column?: string;
}

/** A unique or primary key already holds this value. */
export class UniqueViolationError extends QueryError {
  /** Always `unique-violation`. */
  override readonly kind = 'unique-violation';
}

/** A foreign key points at a missing row, or a row is still pointed at. */
export class ForeignKeyViolationError extends QueryError {
  /** Always `foreign-key-violation`. */
  override readonly kind = 'foreign-key-violation';
}

/** The transaction lost to another one: a deadlock, a snapshot conflict or a cluster conflict. */
export class DeadlockError extends QueryError {
  /** Always `deadlock`. */
  override readonly kind = 'deadlock';
}

/** A lock was not granted in time. It is not transient where the caller set the limit. */
export class LockTimeoutError extends QueryError {
  /** Always `lock-timeout`. */
  override readonly kind = 'lock-timeout';
}

/** A write was refused. It is transient where the server is read-only, not the transaction. */
export class ReadOnlyError extends QueryError {
  /** Always `read-only`. */
  override readonly kind = 'read-only';
}

/** A statement ran past its deadline, and committed nothing. */
export class QueryTimeoutError extends DatabaseError {
  /** Always `query-timeout`. */
  readonly kind = 'query-timeout';
}
