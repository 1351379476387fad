import { type RawBuilder, sql } from 'kysely';
import { type Column, refTo } from './column.js';
import { goesAsDigits } from './equals.js';

// A comparison is built for a column's cached type. If a migration has since turned a string into a
// number or a time, or the other way, it would hit other rows: '7 apples' equals 7. So the statement
// also tests the type, and finds nothing if that has changed. The caller then reads the table again.

/** The server gives numbers and times this coercibility or a higher one, and strings a lower one. */
const NUMERIC = sql.lit(5);
const MAY_BE_NUMBER_OR_TIME = /^[\d\s:.+eETZ-]+$/;

function isString({ family, collation }: Column): boolean {
  return family === 'binary' || collation !== undefined;
}

function isNumberOrTime({ family }: Column): boolean {
  return ['integer', 'decimal', 'double', 'float', 'date', 'time'].includes(family);
}

/** What must hold for `equals(column, value)` to mean what it was built to mean. */
export function typeGuards(column: Column, value: unknown): RawBuilder<boolean>[] {
  if (value === null || goesAsDigits(column, value)) return [];
  const coercibility = sql`coercibility(${refTo(column)})`;
  if (isString(column)) return [sql`${coercibility} < ${NUMERIC}`];
  // In a WHERE that also compares it, MySQL 5.7 gives a YEAR 4. A string column has 2.
  if (column.type === 'year') return [sql`${coercibility} >= 4`];
  return isNumberOrTime(column) ? [sql`${coercibility} >= ${NUMERIC}`] : [];
}

/** Whether a failed guard may have hidden a row that has this value. */
export function mayHideRows(column: Column, value: unknown): boolean {
  if (typeGuards(column, value).length === 0) return false;
  if (!isString(column)) return true;
  return typeof value !== 'object' && MAY_BE_NUMBER_OR_TIME.test(String(value as string));
}
