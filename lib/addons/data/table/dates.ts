import { type RawBuilder, sql } from 'kysely';
import type { Column } from './column.js';
import { isFinerThanDate, microsecondsOf } from './microseconds.js';

/** A date or a datetime as the server prints it. Its parts can be zero, or name no real day. */
export const DATE =
  /^(\d{4})-(0\d|1[0-2])-([0-2]\d|3[01])(?:[ T]((?:[01]\d|2[0-3])(?::[0-5]\d){2})(\.\d{1,6})?)?$/;

const ISO_INSTANT =
  /^(\d{4}-\d\d-\d\d)T((?:[01]\d|2[0-3]):[0-5]\d)(?:(:[0-5]\d)(?:\.(\d{1,6})0*)?)?(Z|[+-](?:[01]\d|2[0-3]):[0-5]\d)$/;

/** Whether text that begins with `YYYY-MM-DD` names a day of the calendar, in the year 1 or later. */
export function isRealDay(text: string): boolean {
  const day = text.slice(0, 10);
  const date = new Date(`${day}T00:00:00Z`);
  return day >= '0001' && !Number.isNaN(date.getTime()) && date.toISOString().startsWith(day);
}

function withMicroseconds(date: Date, microseconds: number): Date | RawBuilder<unknown> {
  if (microseconds === 0) return date;
  return sql`(cast(${date} as datetime(6)) + interval ${microseconds} microsecond)`;
}

/**
 * An ISO 8601 time with `Z` or an offset, as a value that the driver writes in the connection's time
 * zone. The servers refuse `Z`, and MariaDB refuses offsets too.
 */
export function instantOf(value: unknown): Date | RawBuilder<unknown> | undefined {
  const match = typeof value === 'string' ? ISO_INSTANT.exec(value) : null;
  if (!match || !isRealDay(match[0])) return undefined;
  const [, day, minutes, seconds = ':00', fraction = '', zone] = match;
  const digits = fraction.padEnd(6, '0');
  const date = new Date(`${day}T${minutes}${seconds}.${digits.slice(0, 3)}${zone}`);
  return withMicroseconds(date, Number(digits.slice(3)));
}

/** The value to send for a column. Only ISO times, and Dates that know their microseconds, need changing. */
export function writableValue(column: Column, value: unknown): unknown {
  if (column.family !== 'date') return value;
  const microseconds = isFinerThanDate(column) ? microsecondsOf(value) : undefined;
  if (microseconds) return withMicroseconds(new Date(value as Date), microseconds);
  return instantOf(value) ?? value;
}

/**
 * The two sides of a comparison between a date column and text that matches `DATE`. A table can
 * hold zero and impossible dates, which MySQL refuses as text (error 1525) but takes as numbers.
 */
export function dateSides(
  column: Column,
  ref: RawBuilder<unknown>,
  text: string,
): [RawBuilder<unknown>, unknown] {
  if (isRealDay(text)) return [ref, text];
  const [, year = '', month, day, time = '00:00:00', fraction = ''] = DATE.exec(text)!;
  const clock = `${time.replaceAll(':', '')}${fraction}`;
  const digits = `${year}${month}${day}${clock}`;
  if (Number(digits) === 0) return [ref, 0];
  // The server reads a short number as another date, and may round a fraction. Comparing two
  // numbers is exact, but uses no index.
  if (year < '1000' || Number(clock) !== 0) {
    const scale = column.type === 'date' ? 1_000_000 : 1;
    return [sql`(${ref} + 0) * ${sql.lit(scale)}`, sql`cast(${digits} as decimal(20, 6))`];
  }
  return [ref, BigInt(digits.slice(0, column.type === 'date' ? 8 : 14))];
}
