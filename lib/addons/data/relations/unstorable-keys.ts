import { type KyselyPlugin, type RawBuilder, type SelectQueryNode, sql } from 'kysely';
import { unstorableAmong } from '../table/charset.js';
import { asText, textOf } from '../table/column.js';
import type { Query } from './related-query.js';

/** Drops the clauses that could keep an aggregate from giving its one row. */
const TABLES_ONLY: KyselyPlugin = {
  transformQuery: ({ node }) => {
    const { kind, with: named, selections, from, joins, where } = node as SelectQueryNode;
    return { kind, with: named, selections, from, joins, where };
  },
  transformResult: async ({ result }) => result,
};

/** The keys that the column `match` could not hold, such as an emoji for latin1. */
export async function unstorableKeys(
  query: Query,
  match: string,
  keys: readonly unknown[],
): Promise<Set<unknown>> {
  const noRows = query
    .clearSelect()
    .clearWhere()
    .where(sql<boolean>`false`)
    .withPlugin(TABLES_ONLY);
  const ask = async (cell: RawBuilder<string>): Promise<string> => {
    const row = await noRows
      .select([asText(cell, 'answer'), sql`count(*)`.as('total')])
      .executeTakeFirstOrThrow();
    return textOf(row.answer)!;
  };
  return unstorableAmong(ask, await ask(sql`charset(max(${sql.ref(match)}))`), keys);
}
