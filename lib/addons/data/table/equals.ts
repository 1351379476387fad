import { types } from 'node:util';
import { type RawBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { type Column, refTo } from './column.js';
import { DATE, dateSides, instantOf, writableValue } from './dates.js';

export const INTEGER = /^-?\d{1,20}$/;
export const DECIMAL = /^-?\d{1,65}(\.\d{1,38})?$/;
/** The characters of a time, in any of its spellings. The server judges the rest. */
const TIME = /^(?=.*\d)[\d\s:.T+-]+$/;

/** MariaDB allows 38, for a column that is declared so. */
const MOST_DECIMAL_PLACES = 30;
const MOST_DECIMAL_DIGITS = 65;

/** A string would be compared as a double, which rounds. Undefined if a cast would round it too. */
export function decimalOf({ size }: Column, text: string): RawBuilder<unknown> | undefined {
  const [whole = '', fraction = ''] = text.replace(/^-?0*/, '').split('.');
  const scale = fraction.replace(/0+$/, '').length;
  if (scale > Math.max(MOST_DECIMAL_PLACES, size[1] ?? 0)) return undefined;
  if (whole.length + scale > MOST_DECIMAL_DIGITS) return undefined;
  return sql`cast(${text} as decimal(65, ${sql.lit(scale)}))`;
}

function numberOf(text: string | undefined): number | undefined {
  return text?.trim() && Number.isFinite(Number(text)) ? Number(text) : undefined;
}

function bitsOf(value: unknown, text = ''): unknown {
  if (types.isUint8Array(value)) {
    const isBits = value.length >= 1 && value.length <= 8;
    return isBits ? BigInt(`0x${Buffer.from(value).toString('hex')}`) : undefined;
  }
  if (typeof value !== 'number' && INTEGER.test(text)) return BigInt(text);
  const number = numberOf(text);
  return Math.abs(number ?? Infinity) <= Number.MAX_SAFE_INTEGER ? number : undefined;
}

/** NULL for a valid value that no row can have, and undefined for one that is not valid. */
function operandFor(column: Column, value: unknown, text: string | undefined): unknown {
  const isRounded = typeof value === 'number' && !Number.isSafeInteger(value);
  switch (column.family) {
    case 'integer':
      if (typeof value === 'boolean') return value;
      return !isRounded && INTEGER.test(text ?? '') ? BigInt(text!) : undefined;
    case 'bit':
      return typeof value === 'boolean' ? value : bitsOf(value, text);
    case 'decimal':
      return DECIMAL.test(text ?? '') ? (decimalOf(column, text!) ?? null) : undefined;
    case 'double':
    case 'float':
      return typeof value === 'boolean' ? value : numberOf(text);
    case 'date':
      return types.isDate(value) ? writableValue(column, value) : instantOf(value);
    case 'time':
      return TIME.test(text ?? '') ? sql`cast(${text} as time(6))` : undefined;
    case 'binary':
      return types.isUint8Array(value) ? value : text;
    case 'set':
      return typeof value === 'number' || typeof value === 'bigint' ? value : text;
    case 'other':
      return typeof value === 'object' && !types.isUint8Array(value) ? undefined : value;
    default:
      return text;
  }
}

/** YEAR reads '0' as 2000. A TINYINT is a flag, and more likely to become a BIT, which needs a number. */
export function goesAsDigits({ family, type }: Column, value: unknown): boolean {
  return family === 'integer' && !['year', 'tinyint'].includes(type) && typeof value !== 'boolean';
}

/**
 * A migration may have made this integer column a string column, in which the number 0 equals nearly
 * every text, and '007' is not '7'. The digits as they were given are right for both types. Beyond
 * 2^53 the server may compare them as a double, so the number is tested too.
 */
function equalsDigits(ref: RawBuilder<unknown>, digits: string): RawBuilder<boolean> {
  const asText = sql<boolean>`${ref} = ${digits}`;
  if (Number.isSafeInteger(Number(digits))) return asText;
  return sql`(${asText} and ${ref} = ${BigInt(digits)})`;
}

/**
 * `column = value`, with the value in the column's own type. Left to itself the server converts,
 * and then 0 equals nearly every text, and '7 apples' equals 7.
 */
export function equals(column: Column, value: unknown, subject: string): RawBuilder<boolean> {
  if (value === undefined || value === null) throw new InvalidInputError(`${subject} is missing.`);
  const ref = refTo(column);
  const isPrintable = ['string', 'number', 'bigint'].includes(typeof value);
  const text = isPrintable ? String(value as string) : undefined;
  if (column.family === 'date' && text && DATE.test(text)) {
    const [left, right] = dateSides(column, ref, text);
    return sql`${left} = ${right}`;
  }
  const operand = operandFor(column, value, text);
  if (operand === undefined) {
    throw new InvalidInputError(`${subject} is not a valid ${column.type}.`);
  }
  return goesAsDigits(column, value) ? equalsDigits(ref, text!) : sql`${ref} = ${operand}`;
}
