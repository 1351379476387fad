import type { Connection } from 'mysql2/promise';
import { beforeAll, describe, expect, it } from 'vitest';
import { templateOf } from '../../../lib/support/sql/template.js';
import { createTestDatabase, flavour, type TestDatabase } from '../database.js';

const major = parseInt(process.env.SHARED_SERVER_VERSION ?? '', 10);

const lines = (text: string) => text.trim().split(/\s*\n\s*/);
const onMariaDb = (text: string) => (flavour === 'mariadb' ? lines(text) : []);

/** The class of these must be exact: they are retried, and cost no reset. */
const PLAIN_READS = [
  ...lines(`
  select count(*), max(a), coalesce(min(a), 0) from t where a in (1, 2)
  (select a from t) union (select 2)
  select a from t for update
  select a from t lock in share mode
  select 'commit', "insert into t values (1)" as \`drop table t\`
  select a from t order by (a + 1) limit 1
  show create table t
  describe t
  explain delete from t
  checksum table t
  do 1
  select distinctrow (a), trim(leading ('x') from 'xa'), cast(a as char(3)) from t
  select is_ipv4('x'), json_array_insert('[]', '$[0]', 1), st_dimension(point(1, 1))
`),
  ...lines(
    major < 8
      ? 'select 1'
      : `
    with n(i) as (select 1) select i from n
    with recursive \`n\`(\`i\`) as (select 1 union all select i + 1 from n where i < 3), m (j, k) as (select 1, 2) select * from n, m
    with n as (select 1 as i) (select i from n) order by replace(i, 1, 2)
    select sum(a) over w, lag(a) over (order by a) from t window w as (order by a)
    select * from json_table('[{}]', '$[*]' columns (a bigint(20) path '$.a', \`b\` text(9) path '$.b', nested path '$.c' columns (c tinyint(1) exists path '$'))) as j
  `,
  ),
  ...(flavour === 'mysql' && major >= 9
    ? lines(`
    table t order by a limit 1
    (table t) union values row(1), row(2)
    with n as (table t) table n for update
    with n as (table t) (select * from n) for update
    select * from (select 1, 2) as d (a, b), (values row(1)) \`v\` (c), lateral (select a) l (e)
    select a from t group by rollup (a)
    select vector_dim(string_to_vector('[1]')), json_schema_valid('{}', '1'), is_uuid('x')
    explain format=json (select 1)
  `)
    : []),
];

/** These must not be refused in a transaction. */
const ALLOWED = [
  ...lines(`
    insert into t values (2)
    replace into t select a + 1 from t
    update t set a = a + 1
    delete from t
    select writes()
    select \`writes\` ()
    select 1--writes()
    select (1), writes() as a
    select /*!99999 (1) */ writes()
    select /*!99999 1 as */ writes()
    do writes()
    set @v = writes()
    set @v = 'autocommit'
    set @autocommit = 1
    set @v = @@autocommit
    set time_zone = '+01:00'
    set names latin1
    select @v := 1
    select 1 into @v
    select a from t limit 1 into @'v'
    update t set a = (@v := 5)
    select get_lock(database(), 0)
    select \`get_lock\`(database(), 0)
    create temporary table scratch (a int)
    drop temporary table if exists scratch
    prepare prepared from 'select 1'
    handler t open as handle
    use information_schema
    savepoint other
    call commits()
    /*!50000 insert into t values (2) */
    /*!99999 select */ insert into t values (2)
  `),
  ...onMariaDb(`
    delete from t returning a
    create temporary table scratch select writes() as a
    analyze delete from t
    set statement max_statement_time = 9 for insert into t values (2)
    begin not atomic insert into t values (2); commit; end
    execute immediate 'truncate t'
    create or replace temporary table scratch (a int)
  `),
];

/** These must be refused there, before they can commit half of it. */
const ENDERS = [
  ...lines(`
    begin
    start transaction read only
    commit
    commit and chain
    rollback work
    create table made (a int)
    create table t (a int)
    alter table t comment 'x'
    create index by_a on t (a)
    create view made as select 1
    drop table if exists made
    rename table missing to made
    truncate t
    lock tables t write
    analyze table t
    analyze local table t
    analyze tables t
    check table t
    optimize table t
    repair table t
    flush tables t
    set autocommit = 1
    set @v = 1, @@session.\`autocommit\` = on
    /*!50000 truncate t */
  `),
  ...onMariaDb(`
    set statement max_statement_time = 9 for truncate t
    create sequence made
  `),
];

let database: TestDatabase;
let session: Connection | undefined;

beforeAll(async () => {
  database = await createTestDatabase();
  const routine = 'returns int deterministic begin';
  await database.admin(
    `create function writes() ${routine} insert into t values (9); return 1; end`,
  );
  await database.admin('create procedure commits() commit');
  return () => database.drop();
});

const succeeds = (sql: string) =>
  session!.query(sql).then(
    () => true,
    () => false,
  );
const rowsOf = async (sql: string) => JSON.stringify((await session!.query(sql))[0]);

async function sessionState() {
  const { name } = database;
  return JSON.stringify([
    await rowsOf(
      `select @v, @autocommit, @@autocommit, @@time_zone, @@character_set_client, database(),
        is_used_lock('${name}')`,
    ),
    await succeeds(`select 1 from ${name}.scratch`),
    await succeeds('execute prepared'),
    await succeeds('handler handle read first'),
    // Under LOCK TABLES, a table can be used only by the name it was locked with.
    await succeeds(`select 1 from ${name}.t as other`),
  ]);
}

/** What the server does with a statement in an open transaction, on a connection of its own. */
async function observe(sql: string) {
  await session?.end();
  session = await database.session();
  for (const step of lines(`
    drop view if exists made
    drop table if exists t, made
    create table t (a int) engine = InnoDB
    insert into t values (1)
    do get_lock(database(), 10), release_lock(database())
    set autocommit = 0
  `)) {
    await succeeds(step);
  }
  const data = `select a from ${database.name}.t`;
  const before = { state: await sessionState(), data: await rowsOf(data) };
  await session.query('savepoint witness');
  const error = await session.query(sql).then(
    () => undefined,
    (reason) => reason.code,
  );
  const [state, rows] = [await sessionState(), await rowsOf(data)];
  return {
    error,
    endsTransaction: !(await succeeds('release savepoint witness')),
    stores: rows !== before.data,
    leavesState: state !== before.state,
  };
}

async function expectCovered(sql: string) {
  const seen = await observe(sql);
  const { kind, mayStore, dirtyState } = templateOf(sql);
  const isRefused = kind === 'transaction' || kind === 'implicit-commit';
  if (seen.endsTransaction) expect(isRefused || kind === 'opaque', 'ends it').toBe(true);
  if (seen.stores) expect(mayStore, 'stores').toBe(true);
  if (seen.leavesState) expect(dirtyState, 'leaves state').not.toBe('none');
  return { ...seen, kind, mayStore, dirtyState, isRefused };
}

describe('the classifier agrees with the server on', () => {
  it.each(PLAIN_READS)('%s', async (sql) => {
    const exact = { error: undefined, kind: 'read', mayStore: false, dirtyState: 'none' };
    expect(await expectCovered(sql)).toMatchObject(exact);
  });

  it.each(ALLOWED)('%s', async (sql) => {
    expect(await expectCovered(sql)).toMatchObject({ error: undefined, isRefused: false });
  });

  it.each(ENDERS)('%s', async (sql) => {
    expect(await expectCovered(sql)).toMatchObject({ endsTransaction: true, isRefused: true });
  });
});
