import { types } from 'node:util';
import { DecimalLiteral } from '../../support/sql/decimal-literal.js';
import { templateOf } from '../../support/sql/template.js';
import { type Place, placesOf } from './placeholder-places.js';

/** What Prisma says of a statement's value. Only the value for a model's field has a `dbType`. */
interface ArgumentType {
  readonly scalarType: string;
  readonly dbType?: string;
}

/** A statement, as Prisma gives it. */
export interface Query {
  readonly sql: string;
  readonly args: readonly unknown[];
  readonly argTypes: readonly ArgumentType[];
}

const LARGEST_DECIMAL = 1e65;
const SMALLEST_DECIMAL = 1e-38;
const SCIENTIFIC = /^([+-]?)(\d*)\.?(\d*)e([+-]?\d+)$/i;
const DIGITS = /^\d+$/;

/** With an exponent, the server would read the number as a DOUBLE. */
function withoutExponent(numeral: string): string {
  const [, sign, whole, fraction, exponent] = SCIENTIFIC.exec(numeral) ?? [];
  if (whole === undefined) return numeral;
  const digits = whole + fraction!;
  const point = whole.length + Number(exponent);
  if (point <= 0) return `${sign}0.${'0'.repeat(-point)}${digits}`;
  if (point >= digits.length) return sign + digits.padEnd(point, '0');
  return `${sign}${digits.slice(0, point)}.${digits.slice(point)}`;
}

/** Prisma calls each fraction a decimal. As a bare numeral, a large DOUBLE would be cut to 65 digits. */
function fractionOf(value: string | number, dbType: string | undefined): unknown {
  const size = Math.abs(Number(value));
  const isOutOfRange = size > LARGEST_DECIMAL || size < SMALLEST_DECIMAL;
  if (dbType === 'FLOAT' || dbType === 'DOUBLE' || isOutOfRange) return Number(value);
  return DecimalLiteral.from(withoutExponent(String(value))) ?? value;
}

/** Prisma's dates are in UTC, whatever `connection.timezone` says. */
function dateText(date: Date, dbType: string | undefined): string {
  const [day, time] = date
    .toISOString()
    .replace(/(\.000)?Z$/, '')
    .split('T') as [string, string];
  if (dbType === 'DATE') return day;
  return dbType === 'TIME' ? time : `${day} ${time}`;
}

function toParameter(value: unknown, { scalarType, dbType }: ArgumentType): unknown {
  if (typeof value === 'boolean') return Number(value);
  if (types.isDate(value)) return dateText(value, dbType);
  if (scalarType === 'decimal' && (typeof value === 'string' || typeof value === 'number')) {
    return fractionOf(value, dbType);
  }
  if (typeof value !== 'string') return value;
  if (scalarType === 'datetime') return dateText(new Date(value), dbType);
  if (scalarType === 'bytes') return Buffer.from(value, 'base64');
  return scalarType === 'bigint' ? BigInt(value) : value;
}

/** Whether Prisma's own adapter sends it as a DOUBLE, while its numeral would be read as exact. */
function needsExponent(value: number): boolean {
  return value !== (value | 0) && Number.isFinite(value) && !String(value).includes('e');
}

/**
 * Prisma's own adapter prepares its statements, so the server knows each value's type, or takes it
 * from the value's place. Statements are sent as text here, where the literal has to show the type.
 */
export function toTypedStatement({ sql, args, argTypes }: Query): {
  input: string;
  values: unknown[];
} {
  const values = args.map((value, index) => toParameter(value, argTypes[index]!));
  const { fragments } = templateOf(sql);
  // A wrong number of values is refused later.
  if (fragments.length !== args.length + 1) return { input: sql, values };
  const typed = new Map<number, string>();
  args.forEach((value, index) => {
    const { scalarType, dbType } = argTypes[index]!;
    if (dbType !== undefined) return;
    const place = (): Place => placesOf(sql)[index]!;
    if (scalarType === 'datetime' && value !== null) {
      if (place() === 'date') typed.set(index, 'timestamp ?');
    } else if (scalarType === 'decimal' && typeof value === 'number') {
      values[index] = value;
      if (needsExponent(value) && place() !== 'row-count') typed.set(index, '?e0');
    } else if (scalarType === 'decimal') {
      // As a JSON number it would lose digits.
      if (place() === 'json') values[index] = value;
    } else if (scalarType === 'string' && typeof value === 'string' && DIGITS.test(value)) {
      if (place() === 'row-count') values[index] = BigInt(value);
    }
  });
  if (typed.size === 0) return { input: sql, values };
  const input = fragments.reduce((text, next, at) => text + (typed.get(at - 1) ?? '?') + next);
  return { input, values };
}
