import { DatabaseError, type DatabaseErrorDetails } from './database-error.js';
import { messageOf } from './summary.js';

/** Migrations could not be loaded, locked or run. `cause` is what went wrong underneath. */
export class MigrationError extends DatabaseError {
  /** Always `migration`. */
  readonly kind = 'migration';
  /** The migration at fault, if one is. */
  readonly migration: string | undefined;
  /** The migrations that this call had applied or reverted before it failed. */
  readonly completed: readonly string[];

  constructor(
    message: string,
    details: DatabaseErrorDetails & { migration?: string; completed?: readonly string[] } = {},
  ) {
    super(message, details);
    this.migration = details.migration;
    this.completed = details.completed ?? [];
  }
}

/** What was thrown, as a sentence. */
export function reasonOf(cause: unknown): string {
  const text = messageOf(cause);
  return /[.?!]$/.test(text) ? text : `${text}.`;
}
