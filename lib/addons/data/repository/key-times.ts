import { types } from 'node:util';
import { type AliasedRawBuilder, type RawBuilder, sql } from 'kysely';
import { asText, type Column, refTo, textOf } from '../table/column.js';
import { instantOf } from '../table/dates.js';
import { isFinerThanDate, microsecondsOf, rememberMicroseconds } from '../table/microseconds.js';
import type { Row } from '../table/table-shape.js';

/** In lower case, so that naming plugins give it back unchanged. */
const ALIAS = 'steadymicroseconds';
/** An ISO time with three decimals, which is how JSON spells a Date. */
const ISO_MILLISECOND = /\.\d{3}(Z|[+-]\d\d:\d\d)$/;

/** What to select with a row, for `withExactKey`. */
export function microsecondSelections(
  key: readonly Column[],
): AliasedRawBuilder<unknown, string>[] {
  return key
    .filter(isFinerThanDate)
    .map((column, at) => asText(sql`microsecond(${refTo(column)}) % 1000`, `${ALIAS}${at}`));
}

/** The row without those selections. The Dates of its key remember them. */
export function withExactKey(key: readonly Column[], row: Row): Row {
  return key.filter(isFinerThanDate).reduce((rest, { rowName }, at) => {
    const { [`${ALIAS}${at}`]: cell, ...others } = rest;
    const time = others[rowName];
    if (types.isDate(time)) rememberMicroseconds(time, Number(textOf(cell)));
    return others;
  }, row);
}

/** For a value that may have lost its microseconds, a condition for all times that it could stand for. */
export function inSameMillisecond(column: Column, value: unknown): RawBuilder<boolean> | undefined {
  if (!isFinerThanDate(column) || microsecondsOf(value) !== undefined) return undefined;
  const date = typeof value === 'string' && ISO_MILLISECOND.test(value) ? instantOf(value) : value;
  if (!types.isDate(date)) return undefined;
  const ref = refTo(column);
  return sql`${ref} >= ${date} and ${ref} < ${new Date(date.getTime() + 1)}`;
}
