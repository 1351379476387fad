// For a longer run: PROPERTY_RUNS=2000 PROPERTY_SEED=7 npm test -- against-plain-sql
import fc from 'fast-check';
import { loadMany } from 'nestjs-steady-mysql/data';
import { expect, it } from 'vitest';
import { type ColumnType, OTHER_TYPES, TEXT_TYPES } from './column-types.js';
import { startWith, walk } from './shop.js';

const numRuns = Number(process.env.PROPERTY_RUNS ?? 30);
const seed = Number(process.env.PROPERTY_SEED ?? 13);

const anyType = fc.oneof(
  { arbitrary: fc.constantFrom(...OTHER_TYPES), weight: 3 },
  { arbitrary: fc.constantFrom(...TEXT_TYPES), weight: 2 },
);
const sortColumn = fc.record({
  kind: anyType.filter(({ isKeyOnly }) => !isKeyOnly),
  isNullable: fc.boolean(),
  isIndexed: fc.boolean(),
  direction: fc.constantFrom('asc', 'desc'),
});
const scenario = fc.record({
  /** With a second column, `tenant`, the key is composite. */
  key: fc.record({ kind: anyType.filter(({ isNoKey }) => !isNoKey), hasTenant: fc.boolean() }),
  columns: fc.array(sortColumn, { maxLength: 3 }),
  picks: fc.array(fc.array(fc.nat(999), { minLength: 5, maxLength: 5 }), {
    minLength: 24,
    maxLength: 24,
  }),
  limit: fc.integer({ min: 1, max: 5 }),
  /** How often keys without a match are added, to reach each depth of the search. */
  padding: fc.constantFrom(0, 0, 0, 40, 40, 1_100),
});

function pick({ samples, storedOnly = [] }: ColumnType, number: number, isNullable = false) {
  const literals = [...samples, ...storedOnly].map(({ literal }) => literal);
  return isNullable && number % 5 === 0 ? 'null' : literals[(number >> 2) % literals.length];
}

/** Keys that the column's type can hold, and that no sample equals. */
function paddingFor({ type }: ColumnType, count: number) {
  const canHold = /char|text|int\b|decimal|binary|blob/.test(type);
  return Array.from({ length: canHold ? count : 0 }, (_, index) => String(5_000 + index));
}

it(
  'pages, filters and loads relations as plain SQL does',
  { timeout: numRuns * 3_000 },
  async () => {
    const { db, database, repository } = await startWith([
      "set sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+00:00'",
      'set max_sort_length = 65535, sort_buffer_size = 16777216',
    ]);
    const plain = async (rest: string) =>
      (await database.admin(`select n from t ${rest}`)).map(({ n }) => n);

    const property = fc.asyncProperty(scenario, async ({ key, columns, picks, limit, padding }) => {
      const keyNames = key.hasTenant ? ['tenant', 'k'] : ['k'];
      const definitions = [
        `n int, tenant int not null, k ${key.kind.type} not null`,
        ...columns.map(
          ({ kind, isNullable }, at) => `c${at} ${kind.type} ${isNullable ? '' : 'not'} null`,
        ),
        ...columns.flatMap(({ isIndexed }, at) => (isIndexed ? `key (c${at})` : [])),
        `primary key (${keyNames.join()}${key.kind.prefix ?? ''})`,
      ].join(', ');
      const rows = picks.map(([tenant, k, ...cells], n) => [
        n,
        tenant! % 4,
        pick(key.kind, k!),
        ...columns.map(({ kind, isNullable }, at) => pick(kind, cells[at]!, isNullable)),
      ]);
      await database.admin('drop table if exists t');
      await database.admin(`create table t (${definitions})`);
      await database.admin(`insert ignore into t values (${rows.join('), (')})`);
      const table = repository('t', { key: key.hasTenant ? keyNames : 'k' });

      const terms = columns.map(({ direction }, at) => [`c${at}`, direction]);
      const ties = keyNames.map((name) => [name, columns.at(-1)?.direction ?? 'asc']);
      const order = [...terms, ...ties].map((term) => term.join(' ')).join();
      const options = { orderBy: Object.fromEntries(terms), limit, columns: ['n'] };
      const inOrder = await plain(`use index () order by ${order}`);
      expect(inOrder).not.toEqual([]);
      expect(await walk(table, options, 'n'), `${definitions}: ${order}`).toEqual(inOrder);

      const [match, kind] = columns[0] ? ['c0', columns[0].kind] : ['k', key.kind];
      if (kind.isMatchable === false) return;
      const expected = [];
      for (const { value, literal } of kind.samples) {
        const related = await plain(`where ${match} = ${literal} order by n`);
        const page = await table.list({ where: { [match]: value }, orderBy: { n: 'asc' } });
        expect(
          page.rows.map(({ n }) => n),
          `${definitions}: ${match} = ${literal}`,
        ).toEqual(related);
        expected.push(related);
      }
      const extra = paddingFor(kind, padding);
      const parents = [...kind.samples.map(({ value }) => value), null, ...extra].map((id) => ({
        id,
      }));
      const query = db.selectFrom('t').select('n').orderBy('n');
      const loaded = await loadMany(parents, { as: 'found', key: 'id', query, match });
      expect(
        loaded.map(({ found }) => found.map(({ n }) => n)),
        `${definitions}: relation on ${match}`,
      ).toEqual([...expected, [], ...extra.map(() => [])]);
    });
    // Not shrunk: each step would create a table, and a failure names its table's definition.
    await fc.assert(property, { seed, numRuns, endOnFailure: true });
  },
);
