import { type SelectQueryBuilder, sql } from 'kysely';
import { fold } from '../../../config/unknown-keys.js';
import { DatabaseConfigError } from '../../../errors/input-errors.js';
import { type Token, tokenize } from '../../../support/sql/tokenize.js';
import type { Row } from '../table/table-shape.js';

type Query = SelectQueryBuilder<Record<string, Row>, string, Row>;

const AGGREGATES = new Set(
  `avg bit_and bit_or bit_xor count group_concat json_arrayagg json_objectagg max min st_collect
   std stddev stddev_pop stddev_samp sum var_pop var_samp variance`.split(/\s+/),
);
const ACROSS_ROWS = new Set(['limit', 'union']);

/** The index of the parenthesis that closes the one at `open`. */
function closingOf(tokens: readonly Token[], open: number): number {
  let depth = 0;
  for (let at = open; at < tokens.length; at++) {
    if (tokens[at]!.value === '(') depth++;
    else if (tokens[at]!.value === ')' && --depth === 0) return at;
  }
  return tokens.length;
}

/** Subqueries have rows of their own, so their aggregates and limits do no harm. */
function withoutSubqueries(tokens: readonly Token[]): Token[] {
  const own: Token[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const next = tokens[at + 1]?.value;
    const opensSubquery = tokens[at]!.value === '(' && (next === 'select' || next === 'with');
    if (opensSubquery) at = closingOf(tokens, at);
    else own.push(tokens[at]!);
  }
  return own;
}

function hasAggregate(tokens: readonly Token[]): boolean {
  return tokens.some(
    ({ value }, at) =>
      AGGREGATES.has(value) &&
      tokens[at + 1]?.value === '(' &&
      tokens[closingOf(tokens, at + 1) + 1]?.value !== 'over',
  );
}

/** Whether a window, written after OVER or in a WINDOW clause, reaches over the rows of several keys. */
function hasSharedWindow(tokens: readonly Token[], text: string, match: string): boolean {
  const column = fold(match.split('.').at(-1)!);
  const windowClause = tokens.findIndex(
    ({ value }, at) => value === 'window' && tokens[at + 2]?.value === 'as',
  );
  return tokens.some(({ value }, at) => {
    const isNamed = value === 'as' && windowClause >= 0 && at > windowClause;
    if ((value !== 'over' && !isNamed) || tokens[at + 1]?.value !== '(') return false;
    const window = tokens.slice(at + 2, closingOf(tokens, at + 1));
    const words = window.map(({ start, end }) => fold(text.slice(start, end).replaceAll('`', '')));
    const extendsAnother = ![undefined, 'partition', 'order', 'rows', 'range'].includes(
      window[0]?.value,
    );
    const order = window.findIndex((token) => token.value === 'order');
    return !extendsAnother && !words.slice(0, order < 0 ? undefined : order).includes(column);
  });
}

/**
 * One query serves all keys, yet each key must get the rows that a query for it alone would give.
 * So aggregates are grouped by the matched column, and what cannot be kept apart is refused. It
 * reads the SQL, since Kysely's tree does not show what raw fragments hold.
 */
export function keepKeysApart(query: Query, match: string, method: string): Query {
  const { limit, offset, fetch, setOperations, groupBy } = query.toOperationNode();
  const text = query.compile().sql;
  const tokens = withoutSubqueries(tokenize(text));
  const hasRawLimit = tokens.some(
    ({ value }, at) => ACROSS_ROWS.has(value) && tokens[at - 1]?.value !== '.',
  );
  if ((limit ?? offset ?? fetch ?? setOperations) || hasRawLimit) {
    throw new DatabaseConfigError([
      `${method}.query serves all rows at once, so it cannot have a limit, an offset or a union`,
    ]);
  }
  if (hasSharedWindow(tokens, text, match)) {
    throw new DatabaseConfigError([
      `${method}.query serves all rows at once, so a window function needs PARTITION BY "${match}"`,
    ]);
  }
  return groupBy || hasAggregate(tokens) ? query.groupBy(sql.ref(match)) : query;
}
