import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { templateOf } from '../../../lib/support/sql/template.js';
import { tokenize } from '../../../lib/support/sql/tokenize.js';
import { seeded } from '../seeded.js';
import { spellings } from './spelling.js';

const WRITES = [
  "insert into `name` values ( 'text' , ? )",
  "replace t set a = 'text'",
  "update t set a = ( select 'text' ) where b = ?",
  'delete from t',
  "load data infile 'text' into table t",
  "with c as ( select 'text' ) update t , c set a = 1",
  'with recursive `name` ( a ) as ( select 1 ) , d as ( select 2 ) delete t from t , d',
  "set statement sql_mode = 'text' for insert into t select 1",
  'with n ( i ) as ( select charge ( ) ) select * from n',
  'with n ( i ) as ( select 1 ) ( select charge ( i ) as c from n )',
  'select * from ( select charge ( a ) ) as d ( a )',
  "analyze update t set a = 'text'",
  "call p ( 'text' )",
  "execute immediate 'text'",
  'begin not atomic delete from t ; end',
  "select 'text' , charge ( ? )",
  "select 1 from t where a like 'text' and shop . length ( 1 )",
  "( select 'text' ) union ( select `name` ( ) )",
  "do 'text' , charge ( )",
  "set @a = 'text' , @b = charge ( )",
  "create temporary table t select 'text' , charge ( )",
  "select 'text' , next value for s",
  'select s . nextval',
  'select setval ( s , 5 )',
  "select 'text' into outfile 'text'",
  '/*!50000 delete from t */',
  'select 1 /*!50000 , charge ( ) */',
];

const OTHERS = [
  "select 'text' , count( * ) from `name` where a in ( ? , ? )",
  "with c as ( select 'text' ) select * from c",
  "( select 'text' ) union ( select ? )",
  "select 'text' from t for update nowait",
  "select 'text' into @a",
  "select get_lock ( 'text' , 1 )",
  "with `name` ( a ) as ( select 'text' ) select * from ( select 1 ) `name` ( b )",
  "show tables like 'text'",
  "set @a = 'text'",
  'set session autocommit = 1',
  'create temporary table `name` ( a int )',
  "create table `name` ( a int ) comment 'text'",
  'use `name`',
  'start transaction',
  'commit',
  'rollback work to savepoint `name`',
];

function classOf(sql: string) {
  const { kind, verb, mayStore, dirtyState, limitsLockWait, fragments } = templateOf(sql);
  return { kind, verb, mayStore, dirtyState, limitsLockWait, placeholders: fragments.length - 1 };
}

describe('the classifier', () => {
  it('is not swayed by comments, case, white space or quoted text', () => {
    // A comment within a conditional comment is not portable.
    const statements = [...WRITES, ...OTHERS].filter((sql) => !sql.includes('/*!'));
    const property = fc.property(spellings(statements), ({ plain, spelled }) => {
      const [actual, expected] = [classOf(spelled), classOf(plain)];
      if (!/\\['"]/.test(spelled)) {
        expect(actual).toEqual(expected);
        return;
      }
      // Where such a string ends depends on the server's mode, so the class may be more cautious.
      const caution = ['none', 'resettable', 'lasting'];
      expect(caution.indexOf(actual.dirtyState)).toBeGreaterThanOrEqual(
        caution.indexOf(expected.dirtyState),
      );
      expect(actual.mayStore || !expected.mayStore).toBe(true);
      expect([expected.kind, 'opaque']).toContain(actual.kind);
      expect(actual.placeholders).toBe(expected.placeholders);
    });
    fc.assert(property, seeded(2_000));
  });

  it.each([
    ['with backslash escapes', true],
    ['under NO_BACKSLASH_ESCAPES', false],
  ])('never takes a write for something to retry, %s', (_, backslashEscapes) => {
    const property = fc.property(spellings(WRITES, backslashEscapes), ({ spelled }) => {
      expect(templateOf(spelled).mayStore).toBe(true);
    });
    fc.assert(property, seeded(1_500));
  });

  it('sees a write behind a conditional comment that the server skips', () => {
    const skipped = fc.constantFrom(...OTHERS, "'", '`', '#');
    const property = fc.property(skipped, fc.constantFrom(...WRITES), (text, write) => {
      expect(templateOf(`/*!999999 ${text} */ ${write}`).mayStore).toBe(true);
    });
    fc.assert(property, seeded(300));
  });
});

describe('the tokenizer', () => {
  it('cuts any text into ordered, non-empty tokens, and loses only comments and space', () => {
    const unit = fc.constantFrom(...'\'"`\\/*!-#?:=.1ex \n\0é'.split(''), '/*', '*/', '-- ');
    const text = fc.string({ unit, maxLength: 30, size: 'max' });
    const property = fc.property(text, fc.boolean(), (sql, backslashEscapes) => {
      let position = 0;
      for (const { start, end } of tokenize(sql, backslashEscapes)) {
        expect(position <= start && start < end && end <= sql.length).toBe(true);
        expect(sql.slice(position, start).replaceAll('\0', ' ')).toMatch(/^\s*($|#|--|\/\*|\*\/)/);
        position = end;
      }
      expect(templateOf(sql).fragments.join('?')).toBe(sql);
    });
    fc.assert(property, seeded(2_000));
  });
});
