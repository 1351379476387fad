import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { shapeOf } from '../../../lib/nest/logging/shape.js';

describe('the shape of a statement', () => {
  it.each([
    ['select * from `t` where `a` = ?', 'select * from `t` where `a` = ?'],
    [`SELECT 'x', "y", 1.5e3, 0xAB, x'00'\n\tFROM t1`, 'SELECT ?, ?, ?, ?, x? FROM t1'],
    ['update t set a = true where b is not false', 'update t set a = ? where b is not false'],
    ['select a /* hush */ from t -- hush\n# hush', 'select a from t'],
    ["select /*!50000 'hush' */ 1", 'select ? ?'],
    ["select a in (1, -2, 'c', null, x'00'), concat(?, ?)", 'select a in (?), concat(?, ?)'],
    ['select (a, b) in ((?, ?), (?, ?))', 'select (a, b) in ((?))'],
    ['insert into t (a, b) values (?, default), (?, ?)', 'insert into t (a, b) values (?)'],
    ['insert into t values (?, now()), (?, now())', 'insert into t values (?, now())'],
    ["create user a identified by 'hush'", 'create user a identified …'],
    ['create user a identified by hush', 'create user a identified …'],
    ["set password = password('hush')", 'set password = password(?)'],
    ["select 'O'Hush', 'D'Hush'", 'select ? …'],
    ["select 'a' hush'", 'select ? …'],
    ['select `a from t where b = hush', 'select …'],
    ["select 'a\\', 'hush', 'b\\'", 'select ? …'],
    ["select 'a\\nb', c", 'select ?, c'],
    ['', ''],
  ])('of %j is %j', (sql, text) => expect(shapeOf(sql).text).toBe(text));

  it.each([
    ['select (select 1 from a), extract(day from d) from `db`.`b` join c', 'SELECT db.b'],
    ['with x as (select 1 from a) update b set c = 1', 'UPDATE b'],
    ['insert ignore into `note` values (1)', 'INSERT note'],
    ['delete from note', 'DELETE note'],
    ['(select 1) union (select 2)', 'SELECT'],
    ['select 1 from (select 2) as x', 'SELECT'],
    ['call pay(1)', 'CALL pay'],
    ['create user hush', 'CREATE'],
    ['hush', 'OTHER'],
  ])('of %j is summed up as %j', (sql, summary) => expect(shapeOf(sql).summary).toBe(summary));

  it('is short, and still tells long statements apart', () => {
    const columns = Array.from({ length: 400 }, (_, n) => `column${n}`).join(', ');
    const [a, b] = [shapeOf(`select ${columns} from a`), shapeOf(`select ${columns} from b`)];
    expect(a.text).toHaveLength(1_000);
    expect(a.key).not.toBe(b.key);
    expect(shapeOf(`select a in (${'?, '.repeat(50_000)}?)`).text).toBe('select a in (?) …');
    expect(shapeOf(`select '${'hush '.repeat(50_000)}'`).text).toBe('select …');
  });

  it('holds no string, whichever way the server reads backslashes', () => {
    const piece = fc.constantFrom(' hush ', "'", '"', '\\', '`', '/*', '*/', '-- ', '\n', ')');
    const values = fc.array(fc.array(piece).map((pieces) => pieces.join('')));
    fc.assert(
      fc.property(values, fc.boolean(), (texts, escapes) => {
        const quote = (text: string) =>
          `'${escapes ? text.replace(/['\\]/g, '\\$&') : text.replaceAll("'", "''")}'`;
        const shape = shapeOf(`select ${texts.map(quote).join(', ')} from t`);
        expect(JSON.stringify(shape)).not.toContain('hush');
      }),
      { seed: 1, numRuns: 1_000 },
    );
  });
});
