import { types } from 'node:util';
import { InvalidInputError, StatementRefusedError } from '../../errors/input-errors.js';
import { DecimalLiteral } from './decimal-literal.js';
import { parseTemplate, type Template, templateOf } from './template.js';

/** Asks for a statement's answer as mysql2 gives it, and receives that answer. */
export interface RawQuery {
  /** mysql2's options for this query, such as `rowsAsArray`. */
  readonly options: object;
  result: unknown;
  fields: unknown;
}

/** SQL with values that are known to be safe to bind. */
export interface Statement {
  readonly sql: string;
  readonly parameters: readonly unknown[];
  readonly template: Template;
  /** 0 is no limit. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
  /** The package's own bookkeeping, which is left out of query events and read as text. */
  readonly isInternal: boolean;
  /** Set for the statements of other query layers. */
  readonly raw: RawQuery | undefined;
}

/** Quotes values for one connection. */
export interface Quoter {
  readonly backslashEscapes: boolean;
  quote(value: string | Date | Buffer): string;
}

/** mysql2 would spell these out as lists, assignments, bare words or NULL. */
function whyUnbindable(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : 'not a finite number';
  if (typeof value === 'function' || typeof value === 'symbol') return `a ${typeof value}`;
  if (typeof value !== 'object' || value === null || types.isUint8Array(value)) return undefined;
  if (types.isDate(value)) return Number.isNaN(value.getTime()) ? 'an invalid Date' : undefined;
  if (value instanceof DecimalLiteral) return undefined;
  return Array.isArray(value)
    ? 'an array; use the "in" operator or sql.join for a list, or JSON.stringify for JSON'
    : 'an object; use JSON.stringify to store it as JSON';
}

export function createStatement(
  sql: string,
  parameters: readonly unknown[],
  timeoutMs: number,
  signal?: AbortSignal,
  raw?: RawQuery,
): Statement {
  for (let index = 0; index < parameters.length; index++) {
    const problem = whyUnbindable(parameters[index]);
    if (problem === undefined) continue;
    const error = new InvalidInputError(
      `Parameter ${index + 1} cannot be bound: it is ${problem}.`,
    );
    error.sql = sql;
    throw error;
  }
  return { sql, parameters, template: templateOf(sql), timeoutMs, signal, isInternal: false, raw };
}

export function internalStatement(
  sql: string,
  parameters: readonly unknown[],
  timeoutMs: number,
): Statement {
  const template = templateOf(sql);
  return {
    sql,
    parameters,
    template,
    timeoutMs,
    signal: undefined,
    isInternal: true,
    raw: undefined,
  };
}

function literalOf(value: unknown, quoter: Quoter): string {
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean') {
    return String(value);
  }
  if (typeof value === 'string' || types.isDate(value)) return quoter.quote(value);
  if (value instanceof DecimalLiteral) return value.text;
  if (!types.isUint8Array(value)) return 'NULL';
  return quoter.quote(Buffer.from(value.buffer, value.byteOffset, value.byteLength));
}

/** The text to send: each placeholder replaced by exactly one literal. */
export function bind({ sql, parameters, template }: Statement, quoter: Quoter): string {
  if (parameters.length === 0) return sql;
  const { fragments } =
    template.hasBackslash && !quoter.backslashEscapes ? parseTemplate(sql, false) : template;
  if (fragments.length !== parameters.length + 1) {
    throw new StatementRefusedError(
      `The statement has ${fragments.length - 1} placeholders for ${parameters.length} values. ` +
        'A placeholder inside quotes or a comment does not count.',
    );
  }
  let text = fragments[0]!;
  for (let index = 0; index < parameters.length; index++) {
    text += literalOf(parameters[index], quoter) + fragments[index + 1]!;
  }
  return text;
}
