import { Kysely, MysqlDialect } from 'kysely';
import { createPool } from 'mysql2';
import { bulkInsert, bulkUpsert, Repository } from 'nestjs-steady-mysql/data';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { prepareDatabase } from '../../support/harness.js';
import { startWith } from './shop.js';

const uow: any = { run: (work: () => unknown) => work() };
const options = { table: 'account', key: 'id' } as const;

describe("with a unit test's mocks", () => {
  it('a repository can be made', () => {
    for (const db of [{}, { selectFrom: vi.fn() }, { getExecutor: vi.fn() }] as any[]) {
      expect(new Repository<any, 'account'>(db, uow, options)).toBeInstanceOf(Repository);
    }
  });

  it.each(['Database', 'Kysely'])('writes need only run(), on a %s', async (kind) => {
    let db: any;
    if (kind === 'Database') ({ db } = await startWith([]));
    else {
      const pool = createPool({
        uri: (await prepareDatabase()).url,
        allowPublicKeyRetrieval: true,
      });
      db = new Kysely({ dialect: new MysqlDialect({ pool: pool as any }) });
      onTestFinished(() => db.destroy());
    }
    const accounts = new Repository<any, 'account', 'id'>(db, uow, options);
    await accounts.create({ id: 6, cents: 1 });
    expect(await accounts.update(6, { cents: 2 })).toEqual({ id: 6, cents: 2 });
    expect(await accounts.delete(6)).toBe(true);

    await bulkInsert<any, 'account'>(db, uow, { table: 'account', rows: [{ id: 7, cents: 1 }] });
    const preventRetry = vi.fn();
    const rows = new Set([{ id: 7, cents: 3 }]);
    await bulkUpsert<any, 'account'>(
      db,
      { ...uow, preventRetry },
      { table: 'account', rows, update: ['cents'] },
    );
    expect(await accounts.get(7)).toEqual({ id: 7, cents: 3 });
    expect(preventRetry).toHaveBeenCalled();
  });
});
