import type { Token } from '../../support/sql/tokenize.js';
import { shorten } from './text.js';

export interface Summary {
  /** One of a fixed few, so it is safe as a metric label. */
  readonly operation: string;
  /** The operation and its first table, such as `SELECT account`. */
  readonly summary: string;
}

const ON_A_TABLE = new Set(['select', 'insert', 'replace', 'update', 'delete']);
const OPERATIONS = new Set([...ON_A_TABLE, 'call', 'create', 'alter', 'drop', 'set', 'show']);
const MODIFIERS = new Set(['ignore', 'low_priority', 'high_priority', 'delayed', 'into']);
const SUMMARY_LENGTH = 255;

function outsideParentheses(tokens: readonly Token[]): Token[] {
  let depth = 0;
  return tokens.filter(({ value }) => {
    const isOutside = depth === 0;
    if (value === '(') depth++;
    else if (value === ')') depth--;
    return isOutside;
  });
}

function tableAt(sql: string, tokens: readonly Token[], index: number): string | undefined {
  const token = tokens[index];
  if (token?.type !== 'word' && token?.type !== 'name') return undefined;
  if (MODIFIERS.has(token.value)) return tableAt(sql, tokens, index + 1);
  const name = sql.slice(token.start, token.end).replaceAll('`', '');
  const rest = tokens[index + 1]?.value === '.' && tableAt(sql, tokens, index + 2);
  return rest ? `${name}.${rest}` : name;
}

export function summarize(sql: string, tokens: readonly Token[]): Summary {
  const outer = outsideParentheses(tokens);
  const first = tokens.find(({ type }) => type === 'word');
  const verb = first?.value === 'with' ? outer.find(({ value }) => ON_A_TABLE.has(value)) : first;
  if (!verb || !OPERATIONS.has(verb.value)) return { operation: 'OTHER', summary: 'OTHER' };
  const operation = verb.value.toUpperCase();
  const hasFrom = operation === 'SELECT' || operation === 'DELETE';
  const before = hasFrom ? outer.findIndex(({ value }) => value === 'from') : outer.indexOf(verb);
  const hasTarget = before >= 0 && (ON_A_TABLE.has(verb.value) || operation === 'CALL');
  const table = hasTarget && tableAt(sql, outer, before + 1);
  return {
    operation,
    summary: shorten(table ? `${operation} ${table}` : operation, SUMMARY_LENGTH),
  };
}
