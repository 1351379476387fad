import { type Kysely, sql } from 'kysely';
import { StatementRefusedError } from 'nestjs-steady-mysql';
import { backfill } from 'nestjs-steady-mysql/migrations';
import { describe, expect, it } from 'vitest';
import { DEADLOCK, prepareDatabase, rejection } from '../../support/harness.js';
import { boot, columnsOf, notesIn, plainMigrator, providerOf, statements } from './support.js';

type Up = (db: Kysely<any>) => Promise<unknown>;

const note = (text: string) => `insert into note (text) values ('${text}')`;
const add = (column: string) => `alter table account add ${column} int`;
const inTransaction = (work: Up) => (db: Kysely<any>) => db.transaction().execute(work);

async function prepare(up: Up) {
  const { database, proxy, url } = await prepareDatabase();
  const known = { a: { up: (db: Kysely<any>) => up(db).then(() => {}) } };
  const { migrations } = await boot({ url, migrations: { provider: providerOf(known) } });
  const state = async () => (await migrations.status())[0]!.state;
  return { database, proxy, url, known, migrations, state };
}

describe("a migration's db inside a callback that has the connection", () => {
  const write = statements(note('outer'));

  it.each<[string, Up]>([
    ['db.transaction()', (db) => db.transaction().execute(() => write(db))],
    ['a second transaction', (db) => db.transaction().execute(() => inTransaction(write)(db))],
    [
      'a stream',
      (db) => db.transaction().execute(() => db.selectFrom('note').selectAll().stream().next()),
    ],
    ['db.connection()', (db) => db.connection().execute(inTransaction(() => write(db)))],
    ['backfill', (db) => backfill(db, { table: 'account', key: 'id', run: () => write(db) })],
  ])('is refused with advice: %s', async (_, up) => {
    const { database, migrations, state } = await prepare(up);
    const { cause } = await rejection(migrations.latest());
    expect(cause).toBeInstanceOf(StatementRefusedError);
    expect(cause.message).toContain('such as trx');
    expect([await notesIn(database), await state()]).toEqual([[], 'pending']);
  });

  it('waits its turn if it comes from parallel work, or after the callback', async () => {
    const { database, migrations } = await prepare(async (db) => {
      let open!: () => void;
      const parallel = new Promise<void>((resolve) => (open = resolve)).then(() => write(db));
      let later: Promise<void> | undefined;
      const undone = db.transaction().execute(async (trx) => {
        open();
        later = parallel.then(() => statements(note('later'))(db));
        await statements(note('undone'), 'do missing')(trx);
      });
      await rejection(undone);
      await later;
    });
    await migrations.latest();
    expect(await notesIn(database)).toEqual(['outer', 'later']);
  });
});

describe("DDL in a migration's transaction", () => {
  const mixed = statements(note('before'), add('x'), note('after'));

  it.each<[string, Up]>([
    ['in order', inTransaction(mixed)],
    [
      'in parallel',
      inTransaction((trx) =>
        Promise.all(
          [note('before'), add('x'), add('y'), note('after')].map((text) =>
            sql.raw(text).execute(trx),
          ),
        ),
      ),
    ],
    [
      'with startTransaction',
      async (db) => {
        const trx = await db.startTransaction().execute();
        await mixed(trx);
        await trx.commit().execute();
      },
    ],
  ])('runs %s', async (_, up) => {
    const { database, migrations } = await prepare(up);
    expect(await migrations.latest()).toEqual(['a']);
    expect(await notesIn(database)).toEqual(['before', 'after']);
    expect(await columnsOf(database, 'account')).toContain('x');
    expect(await database.admin("select 1 from kysely_migration_lock where id = 'a'")).toEqual([]);
  });

  it("runs under Kysely's Migrator", async () => {
    const { database, url, known } = await prepare(inTransaction(mixed));
    expect((await plainMigrator({ url }, known).migrateToLatest()).error).toBeUndefined();
    expect(await notesIn(database)).toEqual(['before', 'after']);
  });

  it('commits as the server would, so a later failure leaves the migration unfinished', async () => {
    const { database, migrations, state } = await prepare(
      inTransaction((trx) => mixed(trx).then(() => statements('do missing')(trx))),
    );
    expect((await rejection(migrations.latest())).message).toMatch(/missing.*stays applied/);
    expect([await notesIn(database), await state()]).toEqual([['before', 'after'], 'unfinished']);
  });

  it('leaves the next transaction all or nothing', async () => {
    const { database, migrations } = await prepare(async (db) => {
      await inTransaction(statements(add('x')))(db);
      await inTransaction(statements(note('undone'), 'do missing'))(db);
    });
    await rejection(migrations.latest());
    expect(await notesIn(database)).toEqual([]);
  });

  it('does not run after a caught deadlock', async () => {
    const { database, proxy, migrations, state } = await prepare(
      inTransaction(async (trx) => {
        await statements(note('first'), note('victim'))(trx).catch(() => {});
        await statements(add('x'))(trx).catch(() => {});
        await statements(note('after'))(trx).catch(() => {});
      }),
    );
    proxy.inject({ match: /victim/, when: 'before', fault: DEADLOCK });
    await rejection(migrations.latest());
    expect([await notesIn(database), await state()]).toEqual([[], 'pending']);
    expect(await columnsOf(database, 'account')).not.toContain('x');
  });
});
