import { InsertResult, type Kysely } from 'kysely';
import { QueryError } from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { flavour } from '../support/database.js';
import { rejection, startApp } from '../support/harness.js';

const insert = (db: Kysely<any>) => db.insertInto('note').values([{ text: 'a' }, { text: 'b' }]);
const remove = (db: Kysely<any>) => db.deleteFrom('account').where('id', '<', 3);

describe('RETURNING', () => {
  it.runIf(flavour === 'mariadb')('gives the rows on MariaDB', async () => {
    const { db, uow, stored } = await startApp();
    expect(await insert(db).returning('id').execute()).toEqual([{ id: 1 }, { id: 2 }]);
    expect(await uow.run(() => remove(db).returningAll().execute())).toEqual([
      { id: 1, cents: 1000 },
      { id: 2, cents: 1000 },
    ]);
    expect(await remove(db).returningAll().executeTakeFirst()).toBeUndefined();
    const replace = db.replaceInto('account').values({ id: 3, cents: 7 }).returning('cents');
    expect(await replace.execute()).toEqual([{ cents: 7 }]);
    const last = db.deleteFrom('account').orderBy('id', 'desc').limit(1).returning('id');
    expect(await last.execute()).toEqual([{ id: 5 }]);
    expect(await stored()).toEqual(['a', 'b']);
  });

  it('is refused with advice where the server lacks it, and nothing is written', async () => {
    const { db, uow, stored, value } = await startApp();
    const update = db.updateTable('account').set({ cents: 0 }).returning('id');
    const others = [
      insert(db).returning('id'),
      (db as Kysely<any>).deleteFrom('account').returningAll(),
    ];
    for (const query of flavour === 'mysql' ? [update, ...others] : [update]) {
      const run = async () => query.execute();
      for (const error of [await rejection(run()), await rejection(uow.run(run))]) {
        expect(error).toBeInstanceOf(QueryError);
        expect(error.message).toContain('MySQL has no RETURNING');
      }
    }
    expect([await stored(), await value('select sum(cents) from account')]).toEqual([[], '5000']);
  });

  it('leaves the results of other writes as they are', async () => {
    const { db } = await startApp();
    expect(await insert(db).execute()).toStrictEqual([new InsertResult(1n, 2n)]);
    expect(await remove(db).execute()).toEqual([{ numDeletedRows: 2n }]);
  });
});
