import { DatabaseError } from '../../../errors/database-error.js';

/** The row has changed since the caller read it. Nothing was written. */
export class StaleVersionError extends DatabaseError {
  readonly kind = 'stale-version';

  constructor(readonly table: string) {
    super(`The row in "${table}" has changed since it was read. Read it again, then decide anew.`);
  }
}
