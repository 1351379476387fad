import { expect, it } from 'vitest';
import { templateOf } from '../../../lib/support/sql/template.js';

const STATEMENTS = {
  'false-answer': `
    select get_lock(?, 0)
    DO \`GET_LOCK\` ('x', 0)
    set @got = get_lock('x', 0)
    with n as (select service_get_write_locks('a', 'b', 0)) select * from n
    use tenant2
    /*!50000 use tenant2 */
    lock instance for backup
    flush tables with read lock
    flush local tables t for export
    backup stage start`,
  'no-lasting-effect': `
    set time_zone = '+01:00'
    set names latin1
    set @global = 1
    set transaction isolation level serializable
    set global a = 1, session b = 2
    set @@global.a = if(1, 2, 3), b = 2
    create temporary table t (a int)
    create or replace temporary table t (a int)
    prepare s from 'select 1'
    handler t open
    lock tables t write
    call p(?, @out)
    select 1 into @v
    update t set a = (@v := a + 1)`,
  'needs-earlier-statement': `
    select last_insert_id()
    insert into child values (last_insert_id())
    select row_count(), found_rows()
    do release_lock('x')
    select release_lock('old'), get_lock('new', 0)
    show warnings
    show count(*) errors`,
  nothing: `
    select 'get_lock(1)', get_lock from t use index (a) lock in share mode
    select 'it\\'s get_lock(1)'
    select shop.get_lock(1), is_free_lock('x'), @@time_zone
    select if(get_lock(?, 0), release_lock(?), 0)
    do get_lock('a', 1), get_lock('b', 1), release_all_locks()
    explain select get_lock('x', 0)
    create procedure p() do get_lock('x', 0), last_insert_id()
    select @n := @n + 1 from t, (select @n := 0) as start
    update counter set n = last_insert_id(n + 1)
    set global a = if(1, 2, 3), b = 2
    set @@persist.a = 1
    set password = 'x'
    set statement max_statement_time = 1 for select 1
    flush tables
    call p(?, @@time_zone)
    load data infile 'f' into table t (@a) set a = @a`,
};

const cases = Object.entries(STATEMENTS).flatMap(([expected, text]) =>
  text
    .trim()
    .split(/\n\s*/)
    .map((sql) => [sql, expected]),
);

it.each(cases)('alone on a connection, %s has: %s', (sql, expected) => {
  expect(templateOf(sql).connectionEffect?.whenAlone ?? 'nothing').toBe(expected);
});

it.each([
  ["load data local infile 'f' into table t", true],
  ['LOAD XML CONCURRENT LOCAL /* c */ INFILE ? into table t', true],
  ["load data infile 'local infile' into table local", false],
])('knows whether %s reads from the client', (sql, expected) => {
  expect(templateOf(sql).readsLocalFile).toBe(expected);
});
