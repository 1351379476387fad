import fc from 'fast-check';
import {
  DummyDriver,
  Kysely,
  MysqlAdapter,
  MysqlIntrospector,
  MysqlQueryCompiler,
  type QueryCompiler,
  sql,
} from 'kysely';
import { expect, it } from 'vitest';
import { SteadyCompiler } from '../../lib/dialect/compiler.js';

const over = (compiler: QueryCompiler) =>
  new Kysely<any>({
    dialect: {
      createDriver: () => new DummyDriver(),
      createAdapter: () => new MysqlAdapter(),
      createIntrospector: (db) => new MysqlIntrospector(db),
      createQueryCompiler: () => compiler,
    },
  });

function compileAll(db: Kysely<any>, table: string, column: string) {
  const inner = db.selectFrom(table).select(column);
  return [
    db
      .selectFrom(`${table} as t`)
      .select([column, `t.${column} as c`, inner.as('i')])
      .selectAll('t')
      .where(column, 'in', inner)
      .orderBy(column),
    db
      .withSchema(column)
      .selectFrom(table)
      .innerJoin('other', `other.${column}`, `${table}.id`)
      .selectAll(),
    db
      .insertInto(table)
      .values({ [column]: sql.id(table, column) })
      .onDuplicateKeyUpdate({ [column]: 1 }),
    db.updateTable(table).set((e) => ({ [column]: e(column, '+', 1) })),
    db
      .selectFrom([table, inner.as('i')])
      .select((e) => [e(inner, '>', e.lit(1)).as('x'), e.fn('f', [inner, e.val(2)]).as('y')])
      .where(column, 'in', [1, inner, sql.lit(column)])
      .union(inner)
      .groupBy([column, `${table}.id`]),
    db.insertInto(table).columns([column]).expression(inner),
    db.insertInto(table).values(Array.from({ length: 800 }, (_, id) => ({ [column]: id }))),
    db.deleteFrom(`${column}.${table}`).where(sql.ref(column), '=', 'x'),
    db.schema.createTable(table).addColumn(column, 'integer').addUniqueConstraint('u', [column]),
  ]
    .map((builder) => builder.compile())
    .map(({ sql, parameters }) => [sql, parameters]);
}

it("gives the same SQL as Kysely's compiler, whatever the names", () => {
  const [ours, theirs] = [over(new SteadyCompiler()), over(new MysqlQueryCompiler())];
  const name = fc.string({
    unit: fc.constantFrom('a', 'B', '`', "'", '\\', '?', 'é', '_'),
    minLength: 1,
  });
  fc.assert(
    fc.property(name, name, (table, column) => {
      expect(compileAll(ours, table, column)).toEqual(compileAll(theirs, table, column));
    }),
    { seed: 1 },
  );
  expect(() => sql`${sql.id(5 as never)}`.compile(ours)).toThrow(/non-string identifier/);
});
