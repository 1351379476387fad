import { type RawBuilder, sql } from 'kysely';
import {
  type Column,
  DATE,
  DECIMAL,
  decimalOf,
  type Family,
  INTEGER,
  refTo,
} from '../table/column.js';

/**
 * How a column's value travels through a cursor. It goes as the server's own text, since the
 * driver drops microseconds, and may round numbers.
 */
export interface SortValue {
  /** What the server is to print. */
  readonly print: (column: RawBuilder<unknown>) => RawBuilder<unknown>;
  readonly pattern: RegExp;
  readonly toOperand: (text: string) => unknown;
}

/** The server sorts by a prefix (`max_sort_length`), but compares whole values. */
const LONGEST_SORTED = 255;

const same = <Value>(value: Value): Value => value;

const BY_FAMILY: Readonly<Record<Exclude<Family, 'other'>, SortValue>> = {
  integer: { print: same, pattern: INTEGER, toOperand: BigInt },
  decimal: { print: same, pattern: DECIMAL, toOperand: decimalOf },
  double: { print: same, pattern: /^-?\d+(\.\d+)?(e-?\d{1,3})?$/, toOperand: Number },
  text: { print: same, pattern: /^/, toOperand: same },
  date: { print: same, pattern: DATE, toOperand: same },
  time: {
    print: same,
    pattern: /^-?\d{2,3}(:[0-5]\d){2}(\.\d{1,6})?$/,
    toOperand: (text) => sql`cast(${text} as time(6))`,
  },
  binary: {
    print: (column) => sql`hex(${column})`,
    pattern: /^([\dA-F]{2})*$/,
    toOperand: (text) => Buffer.from(text, 'hex'),
  },
  // An ENUM sorts by position, and compares by position only with a number.
  enum: { print: (column) => sql`${column} + 0`, pattern: INTEGER, toOperand: BigInt },
};

/** Undefined for a column whose order a comparison cannot follow exactly. */
export function sortValueOf({ family, type, size }: Column): SortValue | undefined {
  const isLong = /text|blob/.test(type) || (size[0] ?? 0) > LONGEST_SORTED;
  const isRounded = family === 'double' && size.length > 0;
  return family === 'other' || isLong || isRounded ? undefined : BY_FAMILY[family];
}

/** The prefix keeps `typeCast` and plugins that parse JSON away from the text. */
export function printed(column: Column, value: SortValue): RawBuilder<unknown> {
  return sql`concat('=', ${value.print(refTo(column))})`;
}

export function textOfPrinted(cell: unknown): string | null {
  return cell === null ? null : (cell as string).toString().slice(1);
}
