import { types } from 'node:util';
import type { Column } from './column.js';

// A Date ends at the millisecond, and a DATETIME(6) does not. So that a row's key finds that row
// again, the rest is remembered for each Date in a key that a repository has read.
const remainders = new WeakMap<Date, { time: number; microseconds: number }>();

export function isFinerThanDate({ family, size }: Column): boolean {
  return family === 'date' && (size[0] ?? 0) > 3;
}

export function rememberMicroseconds(date: Date, microseconds: number): void {
  remainders.set(date, { time: date.getTime(), microseconds });
}

/** The microseconds after a Date's millisecond, if they are known and the Date is unchanged. */
export function microsecondsOf(value: unknown): number | undefined {
  if (!types.isDate(value)) return undefined;
  const remainder = remainders.get(value);
  return remainder?.time === value.getTime() ? remainder.microseconds : undefined;
}
