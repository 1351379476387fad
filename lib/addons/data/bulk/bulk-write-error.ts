import { DatabaseError } from '../../../errors/database-error.js';
import { describeError } from '../../../errors/summary.js';

/**
 * A bulk write with `commit: 'per-chunk'` stopped, because of `cause`. The source's first
 * `storedRows` rows are committed, the next `unknownRows` may be, and the rest are not.
 */
export class BulkWriteError extends DatabaseError {
  /** `outcome-unknown` where `unknownRows` is not 0. */
  readonly kind: 'partial-write' | 'outcome-unknown';
  /** How many rows are committed, counted from the source's first. Resume after them. */
  readonly storedRows: number;
  /** How many rows after those may or may not be committed. */
  readonly unknownRows: number;

  constructor(storedRows: number, unknownRows: number, cause: unknown) {
    const doubt = unknownRows > 0 ? ` The next ${unknownRows} may or may not be committed.` : '';
    super(
      `The bulk write stopped (${describeError(cause)}) with ${storedRows} rows committed.${doubt}`,
      { cause },
    );
    this.storedRows = storedRows;
    this.unknownRows = unknownRows;
    this.kind = unknownRows > 0 ? 'outcome-unknown' : 'partial-write';
  }
}
