import { sql } from 'kysely';
import {
  DatabaseConfigError,
  LockTimeoutError,
  OutcomeUnknownError,
  PropagationError,
  StatementRefusedError,
  UniqueViolationError,
  withQueryOptions,
} from 'nestjs-steady-mysql';
import { onlineDdl } from 'nestjs-steady-mysql/migrations';
import { describe, expect, it } from 'vitest';
import {
  type Harness,
  lockAccount,
  rejection,
  startApp,
  untilRunning,
} from '../../support/harness.js';
import { columnsOf } from './support.js';

const ADD = 'alter table account add currency char(3)';

const [, major, minor] = /(\d+)\.(\d+)\.\d+-MariaDB/.exec(process.env.SHARED_SERVER_VERSION!) ?? [];
/** MariaDB can from 11.2, but not with a cascading foreign key. */
const copiesOnline = Number(major) * 100 + Number(minor) >= 1102;

const altersSent = ({ commands }: Harness['proxy']) =>
  commands.map((sent) => sent.sql).filter((text) => text.startsWith('alter'));

describe('onlineDdl', () => {
  it('adds a column instantly where the server can, and otherwise in place', async () => {
    const { db, database, value } = await startApp();
    const hasInstant = !String(await value('select version()')).startsWith('5.7');
    const change = db.schema
      .alterTable('account')
      .addColumn('currency', 'varchar(9)', (column) => column.defaultTo('lock; ?'));
    expect(await onlineDdl(db, change)).toBe(hasInstant ? 'instant' : 'inplace');
    expect(await database.admin('select distinct currency from account')).toEqual([
      { currency: 'lock; ?' },
    ]);
  });

  it('creates and drops an index', async () => {
    const { db, database, proxy } = await startApp();
    const indexes = () => database.admin("show index from account where key_name = 'by cents'");
    const create = db.schema.createIndex('by cents').on('account').column('cents');
    expect(await onlineDdl(db, create)).toBe('inplace');
    expect(proxy.commands.map((sent) => sent.sql)).toContainEqual(
      expect.stringMatching(/^create index .* algorithm=inplace lock=none$/),
    );
    expect(await indexes()).toHaveLength(1);
    await onlineDdl(db, db.schema.dropIndex('by cents').on('account'));
    expect(await indexes()).toHaveLength(0);
  });

  it('takes a template with values', async () => {
    const { db, value } = await startApp();
    await onlineDdl(db, sql`alter table account add label varchar(9) default ${"o'clock"}`);
    expect(await value('select label from account')).toBe("o'clock");
  });

  it.each([
    'alter table account modify cents bigint not null',
    'alter table account modify cents bigint not null -- wider',
    '/* wider */ ALTER TABLE account MODIFY cents BIGINT NOT NULL;\n',
  ])('copies the table online where the server can, and else refuses %j', async (change) => {
    const { db, database } = await startApp();
    const result = await onlineDdl(db, change).catch((error) => error);
    expect(result).toEqual(copiesOnline ? 'copy' : expect.any(StatementRefusedError));
    expect(await database.admin("show columns from account like 'cents'")).toMatchObject([
      { Type: expect.stringMatching(copiesOnline ? /^bigint/ : /^int/) },
    ]);
  });

  it.each(['alter table note modify text text', 'create fulltext index words on note (text)'])(
    'refuses to block writes with %j',
    async (change) => {
      const { db, database } = await startApp();
      await database.admin(
        'alter table note add account int, add foreign key (account) references account (id) on delete cascade',
      );
      const definitions = async () => [
        await database.admin('show create table account'),
        await database.admin('show create table note'),
      ];
      const before = await definitions();
      const error = await rejection(onlineDdl(db, change));
      expect(error).toBeInstanceOf(StatementRefusedError);
      expect(error.message).toContain('would block writes');
      expect(await definitions()).toEqual(before);
    },
  );

  it('sends nothing for what it cannot vouch for', async () => {
    const { db, uow, proxy } = await startApp();
    proxy.clearLog();
    for (const change of [
      '',
      'drop table account',
      'drop index by_cents',
      `${ADD}; drop table note`,
      `${ADD}, algorithm = copy`,
      `${ADD}, LOCK SHARED`,
      `${ADD} /*!50000 first */`,
    ]) {
      await expect(onlineDdl(db, change)).rejects.toThrow(StatementRefusedError);
    }
    await expect(onlineDdl(db, ADD, { maxAttempts: 0 })).rejects.toThrow(DatabaseConfigError);
    await expect(onlineDdl(db, undefined as never)).rejects.toThrow(DatabaseConfigError);
    await expect(uow.run(() => onlineDdl(db, ADD))).rejects.toThrow(PropagationError);
    expect(proxy.commands).toEqual([]);
  });

  it("passes on the server's other errors", async () => {
    const { db } = await startApp();
    const change = db.schema.createIndex('one').unique().on('account').column('cents');
    await expect(onlineDdl(db, change)).rejects.toThrow(UniqueViolationError);
  });

  it('lets traffic through while a long transaction is in the way, then succeeds', async () => {
    const { db, database, add } = await startApp();
    const { release } = await lockAccount(database, 1);
    const changing = onlineDdl(db, ADD, { retryDelayMs: 50, maxAttempts: 60 });
    await untilRunning(database, /^alter/);

    await add(2, 5);

    expect(await columnsOf(database, 'account')).not.toContain('currency');
    await release();
    await changing;
    expect(await columnsOf(database, 'account')).toContain('currency');
  });

  it('gives up after maxAttempts, and leaves the connection as it was', async () => {
    const { db, database } = await startApp();
    await db.connection().execute(async (connection) => {
      const setting = async () =>
        (await sql`select @@lock_wait_timeout as seconds`.execute(connection)).rows;
      await sql`set lock_wait_timeout = 77`.execute(connection);
      const { release } = await lockAccount(database, 1);

      const error = await rejection(
        onlineDdl(connection, ADD, { maxAttempts: 2, retryDelayMs: 0 }),
      );
      expect(error).toBeInstanceOf(LockTimeoutError);
      expect(error).toMatchObject({
        transient: false,
        message: expect.stringContaining('2 tries'),
      });
      expect(await setting()).toEqual([{ seconds: 77 }]);

      await release();
      await onlineDdl(connection, ADD);
      expect(await setting()).toEqual([{ seconds: 77 }]);
    });
  });

  it("stops between tries at the caller's signal", async () => {
    const { db, database, pool } = await startApp();
    await lockAccount(database, 1);
    const stop = new AbortController();
    pool.on('query', ({ error }) => error?.kind === 'lock-timeout' && stop.abort('enough'));
    const changing = withQueryOptions({ signal: stop.signal }, () =>
      onlineDdl(db, ADD, { retryDelayMs: 600_000 }),
    );
    expect(await rejection(changing)).toBe('enough');
  });

  it('does not try another way after a lost reply', async () => {
    const { db, proxy } = await startApp();
    proxy.inject({ match: /^alter/, when: 'after', fault: 'reset' });
    await expect(onlineDdl(db, ADD)).rejects.toThrow(OutcomeUnknownError);
    expect(altersSent(proxy)).toHaveLength(1);
  });
});
