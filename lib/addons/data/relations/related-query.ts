import { type SelectQueryBuilder, sql } from 'kysely';
import { fold } from '../../../config/unknown-keys.js';
import { DatabaseConfigError } from '../../../errors/input-errors.js';
import { type Token, tokenize } from '../../../support/sql/tokenize.js';
import type { Row } from '../table/table-shape.js';
import { type Insertion, sendEdited } from './edited-query.js';

export type Query<Result = Row> = SelectQueryBuilder<Record<string, Row>, string, Result>;

/** Where the matched column is to be added. */
type Place = Omit<Insertion, 'node'>;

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

/** The start of each window's PARTITION BY, whether it is written after OVER or in a WINDOW clause. */
function placesInWindows(tokens: readonly Token[]): Place[] {
  const windowClause = tokens.findIndex(
    ({ value }, at) => value === 'window' && tokens[at + 2]?.value === 'as',
  );
  return tokens.flatMap(({ value }, at) => {
    const [open, first, by] = tokens.slice(at + 1, at + 4);
    const isNamed = value === 'as' && windowClause >= 0 && at > windowClause;
    if ((value !== 'over' && !isNamed) || open?.value !== '(' || !first) return [];
    if (first.value === 'partition' && by) return { position: by.end, before: ' ', after: ',' };
    const extendsAnother = ![')', 'order', 'rows', 'range'].includes(first.value);
    return extendsAnother ? [] : { position: open.end, before: 'partition by ', after: ' ' };
  });
}

/** Whether one of the comma-separated items is the column `match`, with or without its table. */
function listsColumn(items: readonly Token[], text: string, match: string): boolean {
  const list = items.map(({ start, end }) => text.slice(start, end).replaceAll('`', '')).join('');
  const [wanted, ...listed] = [match, ...list.split(',')].map((name) => `.${fold(name)}`);
  return listed.some((name) => name.endsWith(wanted!) || wanted!.endsWith(name));
}

/** The start of GROUP BY. A rollup that has the column keeps it, since a second would double its totals. */
function placesInGrouping(tokens: readonly Token[], text: string, match: string): Place[] {
  const group = indexOfPair(tokens, 'group', 'by');
  if (group < 0) return [];
  const isFunction = indexOfPair(tokens, 'rollup', '(') === group + 2;
  const start = group + (isFunction ? 4 : 2);
  const end = isFunction ? closingOf(tokens, start - 1) : indexOfPair(tokens, 'with', 'rollup');
  if (end >= 0 && listsColumn(tokens.slice(start, end), text, match)) return [];
  return [{ position: tokens[start - 1]!.end, before: ' ', after: ',' }];
}

function indexOfPair(tokens: readonly Token[], first: string, second: string): number {
  return tokens.findIndex(({ value }, at) => value === first && tokens[at + 1]?.value === second);
}

/** Refuses what would cut or extend the rows of all keys together. */
export function checkRelatedQuery(query: Query, method: string): void {
  const { limit, offset, fetch, setOperations } = query.toOperationNode();
  const tokens = withoutSubqueries(tokenize(query.compile().sql));
  const hasRawLimit = tokens.some(
    ({ value }, at) => ACROSS_ROWS.has(value) && tokens[at - 1]?.value !== '.',
  );
  if (!(limit ?? offset ?? fetch ?? setOperations) && !hasRawLimit) return;
  throw new DatabaseConfigError([
    `${method}.query serves all rows at once, so it cannot have a limit, an offset or a union`,
  ]);
}

/**
 * One query serves all keys, yet each key must get the rows that a query for it alone would give.
 * So the matched column is added to the grouping, and to the partition of each window.
 * `addKeys` adds the filter, which can be large, and is read only if the SQL has to be edited.
 */
export function keepKeysApart<Result>(
  related: Query,
  match: string,
  addKeys: (query: Query) => Query<Result>,
): Query<Result> {
  const grouped = related.groupBy(sql.ref(match));
  const own = withoutSubqueries(tokenize(related.compile().sql));
  const hasGrouping = indexOfPair(own, 'group', 'by') >= 0;
  // Kysely adds to the end of its own GROUP BY, which does not do for a rollup or a raw clause.
  const editsGrouping =
    hasGrouping &&
    (!related.toOperationNode().groupBy || own.some(({ value }) => value === 'rollup'));
  const query = addKeys(!editsGrouping && (hasGrouping || hasAggregate(own)) ? grouped : related);
  if (!editsGrouping && placesInWindows(own).length === 0) return query;

  const compiled = query.compile();
  const all = tokenize(compiled.sql);
  const tokens = withoutSubqueries(all);
  const places = placesInWindows(tokens);
  if (editsGrouping) places.push(...placesInGrouping(tokens, compiled.sql, match));
  // The column as the query's plugins spell it.
  const node = grouped.toOperationNode().groupBy!.items.at(-1)!.groupBy;
  const select = tokens.find(({ value }) => value === 'select')!;
  const insertions = places.map((place) => ({ ...place, node }));
  return query.withPlugin(sendEdited(compiled, all, select, insertions));
}
