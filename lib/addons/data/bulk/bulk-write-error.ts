import { DatabaseError } from '../../../errors/database-error.js';
import { describeError } from '../../../errors/summary.js';

/**
 * A bulk write with `commit: 'per-chunk'` stopped, because of `cause`. The source's first
 * `storedRows` rows are stored, the next `unknownRows` may be, and the rest are not.
 */
export class BulkWriteError extends DatabaseError {
  readonly kind: 'partial-write' | 'outcome-unknown';

  constructor(
    readonly storedRows: number,
    readonly unknownRows: number,
    cause: unknown,
  ) {
    const doubt = unknownRows > 0 ? ` The next ${unknownRows} may or may not be stored.` : '';
    super(
      `The bulk write stopped (${describeError(cause)}) with ${storedRows} rows stored.${doubt}`,
      { cause },
    );
    this.kind = unknownRows > 0 ? 'outcome-unknown' : 'partial-write';
  }
}
