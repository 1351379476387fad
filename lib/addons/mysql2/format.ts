import { types } from 'node:util';
import { bind, createStatement } from '../../support/sql/statement.js';
import { assertQuotesAreClear, expandValues } from './expand-values.js';

function dateText(date: Date, timezone: string): string {
  const minutes = Number(timezone.slice(1, 3)) * 60 + Number(timezone.slice(4, 6));
  const east = timezone.startsWith('-') ? -minutes : minutes;
  const offset = timezone === 'local' ? -date.getTimezoneOffset() : east;
  return new Date(date.getTime() + offset * 60_000).toISOString().slice(0, -1).replace('T', ' ');
}

/** No connection is known yet, so the literal must mean the same with NO_BACKSLASH_ESCAPES. */
function quoteForAnyMode(value: string | Date | Buffer, timezone: string): string {
  if (types.isDate(value)) return `'${dateText(value, timezone)}'`;
  if (typeof value !== 'string') return `X'${value.toString('hex')}'`;
  if (value.includes('\\')) return `_utf8mb4 X'${Buffer.from(value).toString('hex')}'`;
  return `'${value.replaceAll("'", "''")}'`;
}

/** mysql2's `format`: the SQL with its values written in. */
export function format(
  sql: string,
  values: unknown,
  timezone: string,
  stringifyObjects: boolean,
): string {
  const expanded = expandValues(sql, values, stringifyObjects);
  if (expanded.parameters.length > 0) assertQuotesAreClear(expanded.sql);
  return bind(createStatement(expanded.sql, expanded.parameters, 0), {
    backslashEscapes: true,
    quote: (value) => quoteForAnyMode(value, timezone),
  });
}
