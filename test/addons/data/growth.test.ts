import { sql } from 'kysely';
import { loadMany } from 'nestjs-steady-mysql/data';
import { expect, it } from 'vitest';
import { startWith } from './shop.js';

const ROWS = 6_000;

it('reads a deep page from an index, whatever the type of its column', async () => {
  const { repository, database, db, uow } = await startWith([
    "set sql_mode = ''",
    `create table t (id int primary key, body int, n int, e enum('z','m','a') not null,
      maybe enum('z','m'), day date not null, s varchar(255), key (n), key (e), key (maybe),
      key (day), key (s))`,
  ]);
  const rows = Array.from({ length: ROWS }, (_, id) => {
    const third = id % 3;
    const day = ['0000-00-00', '2005-00-00', '2020-01-01'][third];
    return [id, 0, third, third + 1, third || null, day, `s${third}`];
  });
  await database.admin('insert into t values ?', [rows]);
  await database.admin('analyze table t');
  const table = repository('t', { maxPageSize: ROWS });
  const rowsRead = async () => {
    const status = await sql<any>`show session status like 'Handler_read%'`.execute(db);
    const fromIndex = status.rows.filter((row) => /_(key|next|prev)$/.test(row.Variable_name));
    return fromIndex.reduce((sum, row) => sum + Number(row.Value), 0);
  };

  const reads: Record<string, number> = {};
  for (const name of ['n', 'e', 'maybe', 'day', 's']) {
    for (const way of ['asc', 'desc'] as const) {
      const orderBy = { [name]: way };
      let after: string | null = null;
      // Deep into each third, where the rows tie.
      for (const limit of [1_800, 2_000, 2_000]) {
        after = (await table.list({ orderBy, limit, after, columns: ['id'] })).nextCursor;
        await uow.run(async () => {
          const before = await rowsRead();
          expect((await table.list({ orderBy, limit: 20, after })).rows).toHaveLength(20);
          const key = `${name} ${way}`;
          reads[key] = Math.max(reads[key] ?? 0, (await rowsRead()) - before);
        });
      }
    }
  }
  // The counters also hold the rows of SHOW STATUS itself, and of the data dictionary.
  expect(Object.entries(reads).filter(([, count]) => count < 20 || count > 150)).toEqual([]);
});

it('tests a related row against few of the keys, also where a key is not ASCII', async () => {
  const { db, database, proxy } = await startWith([
    'create table t (id int primary key, k varchar(9))',
    'create function counted(k varchar(9)) returns varchar(9) no sql begin set @n = @n + 1; return k; end',
  ]);
  const keys = Array.from({ length: 2_000 }, (_, index) => `é${index}`);
  await database.admin('insert into t values ?', [keys.slice(-20).map((key, id) => [id, key])]);
  const query = db.selectFrom('t').select('id');

  const parents = keys.map((k) => ({ k }));
  const rows = await loadMany(parents, { as: 'found', key: 'k', query, match: 'k' });

  expect(rows.flatMap(({ found }) => found)).toHaveLength(20);
  // The same statement again, with each use of the column counted.
  const sent = proxy.commands.findLast((each) => each.type === 'query') as { sql: string };
  await database.admin('set @n = 0');
  await database.admin(sent.sql.replaceAll('`k`', '(counted(k) collate utf8mb4_bin)'));
  const [{ n }] = await database.admin('select @n as n');
  expect(Number(n) / 20).toBeGreaterThan(1);
  expect(Number(n) / 20).toBeLessThan(100);
});
