import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Database } from 'nestjs-steady-mysql';
import { afterAll, describe, expect, it } from 'vitest';
import { prepareDatabase, rejection } from '../../support/harness.js';
import { documented, root } from './documented.js';
import { boot, columnsOf, onStart, providerOf, statements } from './support.js';

// Inside the repository, so that the examples find its packages.
mkdirSync(join(root, '.cache'), { recursive: true });
const folder = mkdtempSync(join(root, '.cache', 'recipes-'));
afterAll(() => rmSync(folder, { recursive: true }));

function load(file: string) {
  writeFileSync(join(folder, file), documented(file));
  return import(join(folder, file));
}

describe('the documented recipe', () => {
  it('adopts an existing database, and builds a new one', async () => {
    const [old, fresh] = [await prepareDatabase(), await prepareDatabase()];
    await fresh.database.admin('drop table account');
    const baseline = await load('baseline.ts');
    for (const { url, database } of [old, fresh]) {
      const { migrations } = await boot({ url, migrations: onStart({ baseline }) });
      expect(await migrations.status()).toMatchObject([{ state: 'applied' }]);
      expect(await columnsOf(database, 'account')).toEqual(['id', 'cents']);
    }
    expect(await old.database.admin('select id from account')).toHaveLength(5);
  });

  it('charges a fee once, although the first try fails', async () => {
    const { database, url } = await prepareDatabase();
    const options = { url, migrations: onStart({ fee: await load('fee.ts') }) };
    await database.admin('rename table note to hidden');
    await rejection(boot(options));
    await database.admin('rename table hidden to note');
    await boot(options);
    expect(await database.admin('select distinct cents from account')).toEqual([{ cents: 900 }]);
  });

  it('renames a column, and each step suits the releases before and after it', async () => {
    const { database, url } = await prepareDatabase();
    const { add, copy, relax, drop } = await load('rename.ts');
    const steps = { 1: { up: add }, 2: { up: copy }, 3: { up: relax }, 4: { up: drop } };
    const { migrations } = await boot({ url, migrations: { provider: providerOf(steps) } });
    const [old, both, renamed] = [['cents'], ['cents', 'balance'], ['balance']];
    let id = 5;
    for (const releases of [[old, both], [both], [both, renamed], [renamed]]) {
      await migrations.up();
      for (const columns of releases) {
        const values = [++id, ...columns.map(() => 1000)];
        await database.admin('insert into account (id, ??) values (?)', [columns, values]);
      }
    }
    expect(await database.admin('select * from account order by id')).toEqual(
      Array.from({ length: 11 }, (_, index) => ({ id: index + 1, balance: 1000 })),
    );
  });

  it('adds a foreign key online, only once the old rows fit', async () => {
    const { database, url } = await prepareDatabase();
    await database.admin('create table card (id int primary key, account_id int)');
    await database.admin('insert into card values (1, 1), (2, null), (3, 99)');
    const provider = providerOf({ key: await load('foreign-key.ts') });
    const { migrations } = await boot({ url, migrations: { provider } });
    await expect(migrations.latest()).rejects.toThrow('Some cards have no account');
    await database.admin('delete from card where id = 3');

    expect(await migrations.latest()).toEqual(['key']);
    const error = await rejection(database.admin('insert into card values (3, 99)'));
    expect(error.errno).toBe(1452);
  });

  it('tests up and down, and finds a down that leaves something', async () => {
    const { checkUpAndDown } = await load('up-and-down.ts');
    const account = await load('0001-account.ts');
    const check = async (down: string) => {
      const { database, url } = await prepareDatabase();
      await database.admin('drop table account');
      const more = { up: statements('alter table account add a int'), down: statements(down) };
      const provider = providerOf({ account, more });
      const { app, migrations } = await boot({ url, migrations: { provider } });
      await checkUpAndDown(migrations, app.get(Database));
      return columnsOf(database, 'account');
    };
    expect(await check('alter table account drop a')).toEqual(['id', 'cents', 'a']);
    expect(await rejection(check('do 0'))).toMatchObject({ code: 'ERR_ASSERTION' });
  });
});
