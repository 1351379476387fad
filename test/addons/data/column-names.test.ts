import { CamelCasePlugin } from 'kysely';
import { bulkInsert, bulkUpsert } from 'nestjs-steady-mysql/data';
import { describe, expect, it } from 'vitest';
import { startWith, walk } from './shop.js';

describe.each([{}, { underscoreBeforeDigits: true }])('under CamelCasePlugin(%j)', (options) => {
  const start = (...statements: string[]) =>
    startWith(statements, { kysely: { plugins: [new CamelCasePlugin(options)] } });

  it.each([
    ['address1', 'lineAB'],
    ['address_1', 'line_a_b'],
  ])('columns can be called %s and %s', async (address, line) => {
    const { repository, db, uow } = await start(
      `create table t (id_1 int primary key, address_1 text, line_a_b int, version_1 int not null default 1,
        gone_1 datetime, made_1 datetime)`,
    );
    const audit = { createdAt: 'made1' };
    const table = repository('t', { key: 'id1', version: 'version1', softDelete: 'gone1', audit });
    const columns = [address, line];
    // The other spelling is known only where the plugin needs it.
    if (address === 'address_1' && 'underscoreBeforeDigits' in options)
      columns[0] = address = 'address1';

    const created = await table.create({ id1: 1, [address]: 'a', [line]: 5 }, { columns });
    expect(created).toEqual({ address1: 'a', lineAB: 5 });
    expect(await table.update(1, { [address]: 'b' }, { version: 1 })).toMatchObject({
      address1: 'b',
      version1: 2,
    });
    await bulkInsert(db, uow, { table: 't', rows: [{ id1: 2, [address]: 'c', [line]: 1 }] });
    const rows = [{ id1: 2, [address]: 'b' }];
    await bulkUpsert(db, uow, { table: 't', rows, update: [address], set: { [line]: 2 } });
    expect(await table.delete(1)).toBe(true);
    await table.restore(1);
    const listing = { where: { [address]: 'b' }, orderBy: { [line]: 'asc' }, limit: 1 };
    expect(await walk(table, listing, 'lineAB')).toEqual([2, 5]);
    for (const name of ['version1', 'version_1', 'id1', 'id_1']) {
      await expect(table.update(1, { [name]: 9 })).rejects.toMatchObject({ kind: 'invalid-input' });
    }
  });
});

it('writes the column that Kysely would, where two have one name in results', async () => {
  const { repository, database } = await startWith(
    ['create table t (id int primary key, a1 int, a_1 int)'],
    { kysely: { plugins: [new CamelCasePlugin()] } },
  );
  await repository('t').create({ id: 1, a1: 1, a_1: 2 });
  expect(await database.admin('select * from t')).toEqual([{ id: 1, a1: 1, a_1: 2 }]);
});
