import { DatabaseError } from '../../../errors/database-error.js';

/** The row has changed since the caller read it. Nothing was written. */
export class StaleVersionError extends DatabaseError {
  /** Always `stale-version`. */
  readonly kind = 'stale-version';

  /** The table, as the repository names it. */
  readonly table: string;

  constructor(table: string) {
    super(`The row in "${table}" has changed since it was read. Read it again, then decide again.`);
    this.table = table;
  }
}
