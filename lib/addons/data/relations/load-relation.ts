import {
  type AnyColumn,
  type AnyColumnWithTable,
  type SelectQueryBuilder,
  type Simplify,
  sql,
} from 'kysely';
import { filledText, isRecord, satisfying } from '../../../config/fields.js';
import { readMethodOptions } from '../checks.js';
import { isConversionError } from '../table/charset.js';
import type { Row } from '../table/table-shape.js';
import { KeySet } from './key-set.js';
import { checkRelatedQuery, keepKeysApart } from './related-query.js';
import { unstorableKeys } from './unstorable-keys.js';

/** How rows lead to other rows: `row[key]` equals the column `match` of `query`. */
export interface Relation<Parent, Name extends string, DB, Tables extends keyof DB, Related> {
  /** The property that receives the related rows. */
  as: Name;
  /** The property of each row that holds the key. A row where it is null has no relation. */
  key: keyof Parent & string;
  /** Selects the related rows, with any joins, filters and order, but without a limit. */
  query: SelectQueryBuilder<DB, Tables, Related>;
  /** A column of the query's tables. It need not be selected. */
  match: NoInfer<AnyColumn<DB, Tables> | AnyColumnWithTable<DB, Tables>>;
}

/** A row with one more property, which holds what was loaded for it. */
export type WithRelation<Parent, Name extends string, Value> = Simplify<
  Omit<Parent, Name> & Record<Name, Value>
>;

type LooseRelation = Relation<Row, string, Record<string, Row>, string, Row>;

/** In lower case, so that naming plugins give it back unchanged. */
const MATCHES = 'steadymatches';

const FIELDS = {
  as: filledText,
  key: filledText,
  query: satisfying(
    (value) => isRecord(value) && value['isSelectQueryBuilder'] === true,
    'must be a select query that has not been executed',
  ),
  match: filledText,
};

/** The related rows of each value, in one query. */
async function relatedTo(
  values: readonly unknown[],
  { key, query, match }: LooseRelation,
): Promise<Row[][]> {
  const keys = new KeySet();
  const indexes = values.map((value) => (value === null ? -1 : keys.add(value, `"${key}"`)));
  const groups: Row[][] = [];
  if (!keys.isEmpty) {
    const column = sql.ref(match);
    const found = await keepKeysApart(query, match, (related) =>
      related.select(keys.matcher(column).as(MATCHES)).where(keys.filter(column)),
    ).execute();
    for (const { [MATCHES]: matches, ...related } of found) {
      for (const index of keys.indexesIn(matches)) (groups[index] ??= []).push(related);
    }
  }
  return indexes.map((index) => groups[index] ?? []);
}

async function load(
  rows: readonly Row[],
  relation: LooseRelation,
  method: string,
  pick: (related: readonly Row[]) => unknown,
): Promise<Row[]> {
  readMethodOptions(FIELDS, relation, method, { required: ['as', 'key', 'query', 'match'] });
  const { as, key, query, match } = relation;
  checkRelatedQuery(query, method);
  const values = rows.map((row) => row[key]);
  const groups = await relatedTo(values, relation).catch(async (error: unknown) => {
    if (!isConversionError(error)) throw error;
    const unstorable = await unstorableKeys(query, match, values);
    if (unstorable.size === 0) throw error;
    const storable = values.map((value) => (unstorable.has(value) ? null : value));
    return relatedTo(storable, relation);
  });
  return rows.map((row, at) => ({ ...row, [as]: pick(groups[at]!) }));
}

/**
 * Copies of `rows`, each with its first related row or null, in one query.
 *
 * @example
 * const query = db.selectFrom('customer').select(['id', 'name']);
 * await loadOne(accounts, { as: 'owner', key: 'ownerId', query, match: 'id' });
 */
export function loadOne<
  Parent extends object,
  Name extends string,
  DB,
  Tables extends keyof DB,
  Related,
>(
  rows: readonly Parent[],
  relation: Relation<NoInfer<Parent>, Name, DB, Tables, Related>,
): Promise<WithRelation<Parent, Name, Simplify<Related> | null>[]> {
  const first = (related: readonly Row[]): unknown => related[0] ?? null;
  return load(rows as readonly Row[], relation as never, 'loadOne', first) as Promise<never>;
}

/**
 * Copies of `rows`, each with all its related rows in the query's order, in one query. For
 * many-to-many, join the junction table and match on its column.
 *
 * @example
 * const query = db.selectFrom('account').selectAll().orderBy('id');
 * await loadMany(customers, { as: 'accounts', key: 'id', query, match: 'ownerId' });
 */
export function loadMany<
  Parent extends object,
  Name extends string,
  DB,
  Tables extends keyof DB,
  Related,
>(
  rows: readonly Parent[],
  relation: Relation<NoInfer<Parent>, Name, DB, Tables, Related>,
): Promise<WithRelation<Parent, Name, Simplify<Related>[]>[]> {
  const all = (related: readonly Row[]): unknown => [...related];
  return load(rows as readonly Row[], relation as never, 'loadMany', all) as Promise<never>;
}
