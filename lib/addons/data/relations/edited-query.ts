import {
  type CompiledQuery,
  type KyselyPlugin,
  type OperationNode,
  RawNode,
  SelectModifierNode,
  type SelectQueryNode,
  ValueNode,
} from 'kysely';
import type { Token } from '../../../support/sql/tokenize.js';

/** A node to put into a query's SQL, with text on either side. */
export interface Insertion {
  readonly position: number;
  readonly before: string;
  readonly node: OperationNode;
  readonly after: string;
}

/**
 * A plugin that sends `compiled` with insertions in place of the query. They are made in the SQL,
 * since Kysely's tree does not show what raw fragments hold. The query keeps its connection, and
 * its other plugins still convert the rows.
 *
 * `select` is the token that begins the main query, after any WITH clause.
 */
export function sendEdited(
  { sql: text, parameters, query }: CompiledQuery,
  tokens: readonly Token[],
  select: Token,
  insertions: readonly Insertion[],
): KyselyPlugin {
  const values = tokens
    .filter(({ type }) => type === 'placeholder')
    .map(({ start, end }, at) => ({ start, end, node: ValueNode.create(parameters[at]) }));
  const added = insertions.map(({ position, before, node, after }) => ({
    start: position,
    end: position,
    node: RawNode.create([before, after], [node]),
  }));
  const parts = [...added, ...values]
    .filter(({ start }) => start >= select.end)
    .sort((one, other) => one.start - other.start);
  const fragments = [select, ...parts].map(({ end }, at) => text.slice(end, parts[at]?.start));
  const body = RawNode.create(
    fragments,
    parts.map(({ node }) => node),
  );
  const edited: SelectQueryNode = {
    kind: 'SelectQueryNode',
    with: (query as SelectQueryNode).with,
    frontModifiers: [SelectModifierNode.createWithExpression(body)],
  };
  return { transformQuery: () => edited, transformResult: async ({ result }) => result };
}
