import { DatabaseError, type DatabaseErrorDetails } from './database-error.js';

/** The options are wrong. `problems` has one entry for each thing to fix. */
export class DatabaseConfigError extends DatabaseError {
  /** Always `config`. */
  readonly kind = 'config';

  constructor(
    /** One sentence for each thing that is wrong. */
    readonly problems: readonly string[],
    details?: DatabaseErrorDetails,
  ) {
    const list = problems.map((problem) => `\n  - ${problem}`).join('');
    super(`Invalid database configuration:${list}`, details);
  }
}

/** A value that typically comes from a request cannot be used. The message never quotes it. */
export class InvalidInputError extends DatabaseError {
  /** Always `invalid-input`. */
  readonly kind = 'invalid-input';
}

/** The statement was not sent, because running it here would break a guarantee. */
export class StatementRefusedError extends DatabaseError {
  /** Always `statement-refused`. */
  readonly kind = 'statement-refused';
}

/** A value that has to be stored, such as an idempotent transaction's result, would not come back whole. */
export class EncodingError extends DatabaseError {
  /** Always `encoding`. */
  readonly kind = 'encoding';
}
