import { expect, it } from 'vitest';
import { startApp } from '../../support/harness.js';

it('sends nothing with explicitBegin that keeps a proxy from sharing connections', async () => {
  const { uow, write, proxy } = await startApp({ transactions: { explicitBegin: true } });
  for (let count = 0; count < 20; count++) await uow.run(() => write('a'));
  const sent = proxy.commands.map(({ sql }) => sql);
  expect(sent.filter((sql) => sql === 'begin')).toHaveLength(20);
  expect(sent.filter((sql) => sql.includes('@'))).toEqual([]);
  expect(sent.filter((sql) => sql.startsWith('set'))).toEqual([
    expect.stringMatching(
      /^set session autocommit = 1, time_zone = '\+00:00'(, collation_connection = '\w+')?$/,
    ),
  ]);
});
