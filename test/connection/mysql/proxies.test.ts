import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { type Harness, startApp } from '../../support/harness.js';
import { pretendVersion } from '../../support/proxy/pretend-version.js';

// Vitess and RDS Proxy cannot be run here. The fault proxy refuses in their place what their
// documentation says that they refuse, leak or pin on.
const REFUSED = { errno: 1064, sqlState: '42000', message: 'refused by the stand-in' };
const refuse = ({ proxy }: Harness, match: RegExp) =>
  proxy.inject({ match, when: 'before', fault: REFUSED, times: Infinity });
const lazily = { lazyConnect: true, pool: { min: 0, max: 1, validateAfterIdleMs: 600_000 } };

async function expectEachItsOwnLevel({ db, uow, database }: Harness) {
  const rival = await database.session();
  await rival.query('begin');
  await rival.query("insert into note (text) values ('uncommitted')");
  const notes = async (on = db) => (await on.selectFrom('note').selectAll().execute()).length;
  const isolationLevel = 'read uncommitted';
  expect([
    await uow.run(notes.bind(null, db), { isolationLevel }),
    await uow.run(notes.bind(null, db)),
    await db.transaction().setIsolationLevel(isolationLevel).execute(notes),
    await notes(),
    await uow.run(notes.bind(null, db), { isolationLevel, readOnly: true }),
    await db.transaction().execute(notes),
  ]).toEqual([1, 0, 1, 0, 1, 0]);
}

it('with explicitBegin, sets an isolation level in a way that does not pin or stay', async () => {
  const harness = await startApp({ ...lazily, transactions: { explicitBegin: true } });
  refuse(harness, /^set transaction|^set .*(session_track|@|autocommit = 0)/i);
  await expectEachItsOwnLevel(harness);

  const serializable = () =>
    harness.uow.run(() => harness.add(1, 1), { isolationLevel: 'serializable' });
  await serializable();
  harness.proxy.clearLog();
  await serializable();
  expect(harness.proxy.commands.map(({ sql }) => sql.split(' ')[0])).toEqual([
    'begin',
    'update',
    'commit',
  ]);
  expect(harness.pool.stats().opened).toBe(1);
});

it('on Vitess, sends no SET TRANSACTION and only a bare COMMIT and ROLLBACK', async () => {
  const harness = await startApp({
    ...lazily,
    connection: {
      allowPublicKeyRetrieval: true,
      stream: () => pretendVersion(harness.proxy, 'Vitess'),
    },
  });
  const { db, uow, write, stored } = harness;
  const refusal = refuse(harness, /^set transaction|no chain/i);
  await expectEachItsOwnLevel(harness);
  const dirty = () => sql`set @left = 1`.execute(db).then(() => write('a'));
  await uow.run(dirty);
  await uow.run(() => dirty().then(() => uow.setRollbackOnly()));
  expect([await stored(), refusal.count]).toEqual([['a'], 0]);
});
