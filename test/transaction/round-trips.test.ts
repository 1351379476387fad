import { sql } from 'kysely';
import type { TransactionOptions } from 'nestjs-steady-mysql';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { canStartServers, flavour, type Server, startPrivateServer } from '../support/database.js';
import { type Harness, startApp } from '../support/harness.js';

// No validation, so that a pause of the machine adds no ping.
const pool = { max: 1, validateAfterIdleMs: 600_000 };

/** The first words of what one run sends, once earlier runs have brought a steady state. */
async function sentBy({ proxy }: Harness, work: () => Promise<unknown>, warmUps = 20) {
  for (let run = 0; run < warmUps; run++) await work();
  proxy.clearLog();
  await work();
  return proxy.commands
    .filter(({ sql }) => !sql.includes('expires_at <'))
    .map(({ type, sql }) => sql.split(' ')[0] || type);
}

const transfer =
  ({ uow, add, write }: Harness, options?: TransactionOptions) =>
  () =>
    uow.run(async () => {
      await add(1, -1);
      await uow.run(() => add(2, 1));
      await write('t');
    }, options);

describe('round trips in steady state', () => {
  it('are one for a query outside a transaction', async () => {
    const harness = await startApp({ pool, transactions: { verifyCommit: true } });
    expect(await sentBy(harness, () => harness.value('select 1 from account'))).toEqual(['select']);
    expect(await sentBy(harness, () => harness.write('a'))).toEqual(['insert']);
  });

  it.each([{}, { isolationLevel: 'read committed' }, { lockTimeoutMs: 1_000 }] as const)(
    'are n + 1 for a transaction with %o',
    async (options) => {
      const harness = await startApp({ pool });
      expect(await sentBy(harness, transfer(harness, options))).toEqual([
        'update',
        'update',
        'insert',
        'commit',
      ]);
    },
  );

  it('are n + 2 with verifyCommit, and n + 1 if the transaction only reads', async () => {
    const harness = await startApp({ pool, transactions: { verifyCommit: true } });
    expect(await sentBy(harness, transfer(harness))).toEqual([
      'update',
      'update',
      'insert',
      'insert',
      'commit',
    ]);
    const read = () =>
      harness.uow.run(() => harness.value('select 1 from account'), { readOnly: true });
    expect(await sentBy(harness, read)).toEqual(['select', 'commit']);
  });

  it('include BEGIN and no SET with explicitBegin', async () => {
    const harness = await startApp({ pool, transactions: { explicitBegin: true } });
    expect(await sentBy(harness, transfer(harness))).toEqual([
      'begin',
      'update',
      'update',
      'insert',
      'commit',
    ]);
  });

  it('are no more than with BEGIN where other queries prevail on one connection', async () => {
    const harness = await startApp({ pool });
    const mix = async () => {
      await transfer(harness)();
      for (let read = 0; read < 4; read++) await harness.value('select 1 from account');
    };
    expect(await sentBy(harness, mix)).toEqual([
      'begin',
      'update',
      'update',
      'insert',
      'commit',
      'select',
      'select',
      'select',
      'select',
    ]);
  });

  it('need no conversion where each kind of work can have a connection that suits it', async () => {
    const harness = await startApp({ pool: { ...pool, max: 3 } });
    await harness.warm(3);
    const mix = () => transfer(harness)().then(() => harness.value('select 1 from account'));
    expect(await sentBy(harness, mix)).toEqual(['update', 'update', 'insert', 'commit', 'select']);
  });

  it('seldom include BEGIN or SET where both kinds of work queue for the pool', async () => {
    const harness = await startApp({ pool: { ...pool, max: 4 } });
    await harness.warm(4);
    const read = () => harness.value('select 1 from account');
    const write = () => harness.uow.run(() => harness.write('a'));
    const work = Array.from({ length: 400 }, (_, index) => (index % 5 === 0 ? write : read));
    const sent = await sentBy(harness, () => Promise.all(work.map((each) => each())), 0);
    const count = (...verbs: string[]) => sent.filter((verb) => verbs.includes(verb)).length;
    expect([count('commit'), (await harness.stored()).length]).toEqual([80, 80]);
    expect(count('begin', 'set')).toBeLessThan(60);
  });
});

describe('no everyday shape costs a reset or a connection', () => {
  async function expectFewestRequests(harness: Harness) {
    const { db, uow, write, value, pool } = harness;
    const insert = (trx: typeof db) => trx.insertInto('note').values({ text: 'a' }).execute();
    const transaction = db.transaction();
    const mixed = async () => {
      await uow.run(() => write('a'));
      for (let read = 0; read < 3; read++) await value('select 1 from account');
    };
    const shapes = [
      [() => write('a'), 'insert'],
      [() => transaction.execute(insert), 'begin insert commit'],
      [
        () => transaction.setIsolationLevel('serializable').execute(insert),
        'set begin insert commit',
      ],
      [
        () => transaction.setAccessMode('read only').execute((trx) => sql`select 1`.execute(trx)),
        'start select commit',
      ],
      [
        () =>
          transaction.execute((trx) => insert(trx).then(() => Promise.reject())).catch(() => {}),
        'begin insert rollback',
      ],
      [() => db.connection().execute(insert), 'insert'],
      [mixed, 'begin insert commit select select select'],
      [() => uow.run(() => write('a')), 'insert commit'],
    ] as const;
    const sent = [];
    for (const [work] of shapes) sent.push((await sentBy(harness, work)).join(' '));
    expect(sent).toEqual(shapes.map(([, requests]) => requests));
    expect(pool.stats().opened).toBe(1);
  }

  it.each([
    'do 0',
    "set session_track_system_variables = '*'",
    "set session_track_transaction_info = 'CHARACTERISTICS'",
  ])('after %s', async (setting) => {
    await expectFewestRequests(await startApp({ pool, onConnect: (each) => each.query(setting) }));
  });

  describe.skipIf(!canStartServers)('on a server with init_connect', () => {
    let server: Server;
    beforeAll(async () => void (server = await startPrivateServer()));
    afterAll(() => server.stop());

    it('where only a real change costs the connection', async () => {
      const harness = await startApp({ lazyConnect: true, pool: { ...pool, min: 0 } }, { server });
      await harness.database.admin(
        "set global init_connect = 'set @by = 1, collation_connection = utf8mb4_bin'",
      );
      await expectFewestRequests(harness);
      await harness.uow.run(() => harness.value('set @by = 2'));
      expect(await harness.value('select concat(@by, @@collation_connection)')).toBe(
        '1utf8mb4_bin',
      );
    });
  });

  it('and a statement that may have run a trigger or function costs only a question', async () => {
    const harness = await startApp({ pool });
    const { value, database } = harness;
    await database.admin('create function harmless() returns int deterministic return 1');
    const duplicate = () => value('insert into account values (1, 0)').catch(() => {});
    expect([
      await sentBy(harness, () => value('select harmless()'), 1),
      await sentBy(harness, duplicate, 1),
    ]).toEqual(
      flavour === 'mysql'
        ? [
            ['select', 'do'],
            ['insert', 'do'],
          ]
        : [['select'], ['insert', 'set', 'set']],
    );
  });
});

it('commits a query outside a transaction at once, and shows it fresh data, on a connection that transactions used', async () => {
  const harness = await startApp({
    pool: { ...pool, validateAfterIdleMs: 0, validationQuery: 'select * from account' },
  });
  const { value, write, stored, database } = harness;
  await sentBy(harness, transfer(harness, { isolationLevel: 'serializable' }), 3);
  await write('outside');
  expect(await stored()).toContain('outside');

  const cents = () => value('select cents from account where id = 5');
  for (const read of [cents, () => harness.uow.run(cents)]) {
    const before = await read();
    await database.admin('update account set cents = cents + 1 where id = 5');
    expect(await read()).toBe(Number(before) + 1);
  }
});
