import { mysql2Pool } from 'nestjs-steady-mysql/mysql2';
import { expect, it } from 'vitest';
import { DecimalLiteral } from '../../../lib/support/sql/decimal-literal.js';
import { startApp } from '../../support/harness.js';

const AMOUNT = '12345678901234567890.12';

async function start() {
  const harness = await startApp();
  await harness.database.admin('create table sums (amount decimal(30, 2), big bigint, code text)');
  await harness.database.admin(`insert into sums values (${AMOUNT}, 9007199254740993, '007')`);
  const facade = mysql2Pool(harness.db).promise();
  const select = async (expression: string, ...values: any[]) =>
    ((await facade.execute(`select ${expression} as cell from sums`, values))[0] as any)[0].cell;
  return { ...harness, facade, select };
}

it('calculates exactly with the strings that execute is given', async () => {
  const { facade, select, events } = await start();
  for (const expression of [
    'amount + ?',
    '? + amount',
    'amount - -?',
    'amount + (?)',
    'amount + coalesce(?, 0)',
    'amount + if(big > 0, ifnull(null, ?), 0)',
    'amount + case when big > 0 then ? else 0 end',
    'round(?, 2) + amount',
  ]) {
    expect([expression, await select(expression, '0.01')]).toEqual([
      expression,
      '12345678901234567890.13',
    ]);
  }
  expect(await select('big + ?', '2')).toBe('9007199254740995');
  await facade.execute('update sums set amount = amount -?, code = ?', ['-0.01', '1.50']);
  expect(await select("concat(amount, ' ', code)")).toBe('12345678901234567890.13 1.50');
  expect(events('query').filter(({ sql }) => sql.includes('0.01'))).toEqual([]);
});

it('leaves in quotes what may be meant as text', async () => {
  const { select } = await start();
  expect(await select('code = ?', '7')).toBe(0);
  expect(await select('(code in (?, ?)) + 0', '7', '8')).toBe(0);
  expect(await select('coalesce(?, code)', '01')).toBe('01');
  expect(await select('1 + length(?)', '001')).toBe(4);
  expect(await select('1 + case code when ? then 1 else 0 end', '7')).toBe(1);
  expect(await select('1 + ?', '1 + 1')).toBe(2);
});

it('sends a DecimalLiteral bare in any place, and makes one only of a numeral', async () => {
  const { facade, select } = await start();
  const near = DecimalLiteral.from('12345678901234567890.13');
  expect(await select('amount in (?, ?)', near, near)).toBe(0);
  expect((await facade.query('select 1 from sums where amount in (?)', [[near, 1]]))[0]).toEqual(
    [],
  );
  for (const text of ['', '.', '1e3', '1\n', '1 or 1', '--1']) {
    expect(DecimalLiteral.from(text)).toBeUndefined();
  }
});
