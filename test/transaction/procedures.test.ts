import { sql } from 'kysely';
import { OutcomeUnknownError, Propagation, ReadOnlyError } from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { type Harness, lockAccount, rejection, startApp } from '../support/harness.js';

const ignore = () => {};
const CLASH =
  'update account set cents = 1 where id = 1; update account set cents = 1 where id = 2';

/** Runs a debit and then a procedure that ends in a real deadlock, the first time. */
async function debitAndClash({ database, uow, write, value }: Harness, firstSteps: string) {
  await database.admin(`create procedure clash() begin ${firstSteps} ${CLASH}; end`);
  const rival = await lockAccount(database, 2);
  // It has written more, so the server picks the app as the victim.
  await rival.session.query(`insert into note (text) values ${Array(30).fill("('rival')").join()}`);
  const dirty = await database.session();
  await dirty.query('set session transaction isolation level read uncommitted');
  const spring = async () => {
    const changed = async () => (await dirty.query('select id from account where cents = 1'))[0];
    await expect.poll(changed).toHaveLength(1);
    await rival.session.query('select * from account where id = 1 for update');
    await rival.release();
  };
  let sprung: Promise<void> | undefined;
  try {
    await uow.run(async () => {
      await write('debit');
      sprung ??= spring();
      await value('call clash()');
    });
  } finally {
    await sprung;
  }
}

describe.each([false, true])(
  'a deadlock in a procedure, with explicitBegin %s',
  (explicitBegin) => {
    it.each([
      'commit; start transaction;',
      'start transaction;',
      'create table made (id int); start transaction;',
      'set autocommit = 0; set autocommit = 1; start transaction;',
    ])('is an unknown outcome after %s', async (firstSteps) => {
      const app = await startApp({ transactions: { explicitBegin } });
      const error = await rejection(debitAndClash(app, firstSteps));
      expect(error).toMatchObject({ kind: 'outcome-unknown', cause: { kind: 'deadlock' } });
      expect(await app.stored()).toEqual(['debit']);
    });

    it.each(['', 'declare exit handler for sqlexception begin rollback; resignal; end;'])(
      'is retried if nothing committed: "%s"',
      async (firstSteps) => {
        const app = await startApp({ transactions: { explicitBegin } });
        await debitAndClash(app, firstSteps);
        expect([await app.stored(), app.events('retry').length]).toEqual([['debit'], 1]);
      },
    );
  },
);

describe('a procedure that commits and begins anew', () => {
  const SNEAKY =
    "create procedure sneaky() begin commit; start transaction; insert into note (text) values ('in'); end";

  it('is noticed however the transaction goes on', async () => {
    const { uow, db, write, value, database } = await startApp();
    await database.admin(SNEAKY);
    const call = () => write('debit').then(() => value('call sneaky()'));
    const fail = () => Promise.reject(new Error('no'));
    const nested = { propagation: Propagation.Nested };
    for (const run of [
      () => uow.run(call),
      () => uow.run(() => call().then(fail)),
      () => uow.run(() => call().then(() => uow.setRollbackOnly())),
      () => uow.run(() => call().then(() => value('select row_count()'))),
      () => uow.run(() => uow.run(() => call().then(fail), nested).catch(ignore)),
      () => db.transaction().execute((trx) => sql`call sneaky()`.execute(trx)),
      () => db.transaction().execute((trx) => sql`call sneaky()`.execute(trx).then(fail)),
    ]) {
      await expect(run(), String(run)).rejects.toThrow(OutcomeUnknownError);
    }
  });

  it.each([
    [/^call/, false],
    [/^call/, true],
    [/^release savepoint/, false],
    [/^release savepoint/, true],
  ])(
    'is not retried when the connection is lost at %s, with verifyCommit %s',
    async (match, verifyCommit) => {
      const { uow, write, value, database, proxy, stored } = await startApp({
        transactions: { verifyCommit },
      });
      await database.admin(SNEAKY);
      proxy.inject({ match, when: 'after', fault: 'reset' });
      const work = vi.fn(() => write('debit').then(() => value('call sneaky()')));
      await expect(uow.run(work)).rejects.toThrow(OutcomeUnknownError);
      expect([work.mock.calls.length, await stored()]).toEqual([1, ['debit']]);
    },
  );
});

it.each([/^call/, /^release savepoint/])(
  'retries an ordinary procedure with verifyCommit when the connection is lost at %s',
  async (match) => {
    const { uow, write, value, database, proxy, stored } = await startApp({
      pool: { max: 1 },
      transactions: { verifyCommit: true },
    });
    await database.admin("create procedure jot() insert into note (text) values ('called')");
    const cut = proxy.inject({ match, when: 'after', fault: 'reset' });
    await uow.run(() => write('debit').then(() => value('call jot()')));
    expect([cut.count, await stored()]).toEqual([1, ['debit', 'called']]);
  },
);

it('undoes and refuses hidden writes of a readOnly method that joined', async () => {
  const { uow, db, write, value, database, stored } = await startApp();
  const insert = "insert into note (text) values ('hidden')";
  await database.admin(`create procedure writes() ${insert}`);
  await database.admin(`create procedure fails() begin ${insert}; signal sqlstate '45000'; end`);
  await database.admin(
    `create function writing() returns int deterministic begin ${insert}; return 1; end`,
  );
  await database.admin('create procedure counts() select count(*) as n from account');
  await database.admin('create function seven() returns int deterministic return 7');
  const streamed = db.selectNoFrom(sql`writing()`.as('n'));

  const reading = async () => {
    await expect(value('call writes()')).rejects.toThrow(ReadOnlyError);
    await expect(value('select writing()')).rejects.toThrow(ReadOnlyError);
    await expect(streamed.stream().next()).rejects.toThrow(ReadOnlyError);
    await expect(value('call fails()')).rejects.toMatchObject({ sqlState: '45000' });
    expect([await value('call counts()'), await value('select seven()')]).toEqual([{ n: 5 }, 7]);
  };
  await uow.run(async () => {
    await write('before');
    await uow.run(reading, { readOnly: true });
    await write('after');
  });
  expect(await stored()).toEqual(['before', 'after']);
});
