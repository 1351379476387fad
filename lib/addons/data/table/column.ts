import { types } from 'node:util';
import { type RawBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';

/** Types that compare and sort alike. */
export type Family =
  'integer' | 'decimal' | 'double' | 'text' | 'binary' | 'date' | 'time' | 'enum' | 'other';

export interface Column {
  /** As the app spells it, which under a plugin is not the server's spelling. */
  readonly name: string;
  /** The server's type without its size, such as `varchar`. */
  readonly type: string;
  readonly family: Family;
  /** What follows the type in parentheses: a length, or a precision and a scale. */
  readonly size: readonly number[];
  readonly isNullable: boolean;
  readonly isUnique: boolean;
  readonly isAutoIncrement: boolean;
}

const FAMILIES: readonly [Family, RegExp][] = [
  ['integer', /^((tiny|small|medium|big)?int|year)$/],
  ['decimal', /^decimal$/],
  ['double', /^double$/],
  ['text', /^((var)?char|(tiny|medium|long)?text|uuid|inet[46])$/],
  ['binary', /^((var)?binary|(tiny|medium|long)?blob)$/],
  ['date', /^(date|datetime|timestamp)$/],
  ['time', /^time$/],
  ['enum', /^enum$/],
];

export const INTEGER = /^-?\d{1,20}$/;
export const DECIMAL = /^-?\d{1,65}(\.\d{1,38})?$/;
export const DATE =
  /^\d{4}-(0\d|1[0-2])-([0-2]\d|3[01])([ T]([01]\d|2[0-3])(:[0-5]\d){2}(\.\d{1,6})?)?$/;

/** Reads a type as SHOW COLUMNS gives it, such as `decimal(12,2) unsigned`. */
export function parseType(text: string): Pick<Column, 'type' | 'family' | 'size'> {
  const [, type = '', size] = /^(\w+)(?:\(([\d,]+)\))?/.exec(text.toLowerCase()) ?? [];
  const family = FAMILIES.find(([, pattern]) => pattern.test(type))?.[0] ?? 'other';
  return { type, family, size: size?.split(',').map(Number) ?? [] };
}

/** Kysely would look for a table or an alias in a name that is given as a string. */
export function refTo(column: Column): RawBuilder<unknown> {
  return sql.id(column.name);
}

/** A string would be compared as a double, which rounds. */
export function decimalOf(text: string): RawBuilder<unknown> {
  const scale = text.split('.')[1]?.length ?? 0;
  return sql`cast(${text} as decimal(65, ${sql.lit(Math.min(scale, 30))}))`;
}

function operandFor({ family }: Column, value: unknown): unknown {
  const isNumber = typeof value === 'number' || typeof value === 'bigint';
  const text = isNumber || typeof value === 'string' ? String(value) : undefined;
  switch (family) {
    case 'integer':
      if (typeof value === 'boolean') return value;
      if (typeof value === 'number' && !Number.isSafeInteger(value)) return undefined;
      return text !== undefined && INTEGER.test(text) ? BigInt(text) : undefined;
    case 'decimal':
      return text !== undefined && DECIMAL.test(text) ? decimalOf(text) : undefined;
    case 'double':
      return text?.trim() && Number.isFinite(Number(text)) ? Number(text) : undefined;
    case 'date':
      return types.isDate(value) || DATE.test(text ?? '') ? value : undefined;
    case 'binary':
      return types.isUint8Array(value) ? value : text;
    case 'other':
      return typeof value === 'object' && !types.isUint8Array(value) ? undefined : value;
    default:
      return text;
  }
}

/**
 * `column = value`, with the value in the column's own type. Left to itself the server converts,
 * and then 0 equals nearly every text, and '7 apples' equals 7.
 */
export function equals(column: Column, value: unknown, subject: string): RawBuilder<boolean> {
  const operand = value === null ? undefined : operandFor(column, value);
  if (operand !== undefined) return sql<boolean>`${refTo(column)} = ${operand}`;
  const problem = value === undefined || value === null ? 'missing' : `not a valid ${column.type}`;
  throw new InvalidInputError(`${subject} is ${problem}.`);
}
