import { createConnection } from 'mysql2/promise';
import { ConnectionError, PoolTimeoutError, ReadOnlyError } from 'nestjs-steady-mysql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { canStartServers, startPrivateServer } from '../../support/database.js';
import { barrier, deferred, rejection, startApp } from '../../support/harness.js';
import { connectDirectly } from '../../support/suite-server.js';

async function privateServer(args: string[] = []) {
  const server = await startPrivateServer({ args });
  onTestFinished(() => server.stop());
  return server;
}

it('answers after one validation timeout when ten idle connections have gone silent', async () => {
  // Checking the ten one after another would take 10 s, far past this acquire timeout.
  const { warm, value, proxy, pool } = await startApp({
    pool: { acquireTimeoutMs: 3_000, validateAfterIdleMs: 0 },
  });
  await warm(10);
  expect(pool.stats().idle).toBe(10);
  proxy.silenceAll();

  expect(await value('select 1')).toBe(1);
  await expect.poll(() => pool.stats()).toMatchObject({ validationFailures: 10, total: 1 });
});

it('sends one prober during an outage, not every waiter, and says so once', async () => {
  const { value, proxy, pool, events } = await startApp();
  proxy.setMode('refuse');
  proxy.resetAll();
  await expect.poll(() => events('down')).toHaveLength(1);

  const queries = Array.from({ length: 200 }, () => value('select 1'));
  const { connectFailures } = pool.stats();
  await expect
    .poll(() => {
      expect.soft(pool.stats().total).toBeLessThanOrEqual(1);
      return pool.stats().connectFailures;
    })
    .toBeGreaterThanOrEqual(connectFailures + 2);
  expect(pool.stats().waiting).toBe(200);

  proxy.heal();
  expect(await Promise.all(queries)).toEqual(Array(200).fill(1));
  expect([events('down').length, events('up').length]).toEqual([1, 1]);
});

it.each(['refuse', 'silent'] as const)(
  'names the last failure to connect when the wait ends: %s',
  async (mode) => {
    const { value, proxy, pool } = await startApp({
      pool: { acquireTimeoutMs: 1_500 },
      connection: { connectTimeout: 1_000 },
    });
    proxy.setMode(mode);
    proxy.resetAll();
    await expect.poll(() => pool.stats().connectFailures).toBeGreaterThan(0);

    const error = await rejection(value('select 1'));
    expect(error).toBeInstanceOf(PoolTimeoutError);
    expect(error.cause).toBeInstanceOf(ConnectionError);
    expect(error.message).toContain(`Cannot connect to 127.0.0.1:${proxy.port}`);
  },
);

it('fails no call and commits each once through a total outage under load', async () => {
  const { uow, write, stored, proxy, events, pool } = await startApp({
    transactions: { verifyCommit: true },
  });
  let done = 0;
  const worker = async (index: number) => {
    for (let step = 0; step < 30; step++) {
      await uow.run(() => write(`${index}/${step}`));
      if (++done === 100)
        proxy
          .inject({ match: /^commit/, when: 'after', fault: 'reset' })
          .fired.then(startOutage, () => {});
    }
  };
  const startOutage = () => {
    proxy.setMode('refuse');
    proxy.resetAll();
    // The outage's length is the fault itself.
    setTimeout(() => proxy.heal(), 2_000);
  };
  await Promise.all(Array.from({ length: 20 }, (_, index) => worker(index)));

  const notes = await stored();
  expect([notes.length, new Set(notes).size]).toEqual([600, 600]);
  expect(events('up')[0]?.downMs).toBeGreaterThan(1_000);
  expect(events('commit-verified').length).toBeGreaterThan(0);
  expect(pool.stats().inUse).toBe(0);
});

it("keeps connections alive under the server's wait_timeout", async () => {
  const { proxy, pool, value } = await startApp({
    onConnect: (connection) => connection.query('set wait_timeout = 3'),
  });
  await expect
    .poll(() => proxy.commands.filter(({ type }) => type === 'ping').length)
    .toBeGreaterThanOrEqual(3);
  await value('select 1');
  expect(pool.stats()).toMatchObject({ opened: 1, closed: 0 });
});

it('replaces a connection that the server closed for being idle', async () => {
  const { proxy, pool, write, stored } = await startApp({
    onConnect: (connection) => connection.query('set wait_timeout = 1'),
  });
  const keepalive = proxy.inject({
    match: ({ type }) => type === 'ping',
    when: 'before',
    fault: 'hold',
  });
  await expect.poll(() => pool.stats().closed).toBeGreaterThan(0);
  keepalive.release();
  await write('a');
  expect(await stored()).toEqual(['a']);
});

it('asks for the password anew, so that it can be rotated', async () => {
  let password = '';
  const { value, proxy, database, events } = await startApp({
    lazyConnect: true,
    pool: { min: 0 },
    connection: { password: async () => password },
  });
  password = database.password;
  expect(await value('select 1')).toBe(1);

  await database.admin("alter user ?@'%' identified by 'rotated'", [database.user]);
  proxy.resetAll();
  const query = value('select 2');
  await expect.poll(() => events('down')).toHaveLength(1);
  password = 'rotated';
  expect(await query).toBe(2);
});

describe.skipIf(!canStartServers)('on a server of its own', () => {
  it('has callers wait through kill -9 and restart', async () => {
    const server = await privateServer();
    const { uow, write, stored, events, value } = await startApp({}, { server });
    const [wroteHalf, killed] = [deferred(), deferred()];
    const midway = uow.run(async () => {
      await write('first half');
      wroteHalf.resolve();
      await killed.promise;
      await write('second half');
    });
    await wroteHalf.promise;
    await server.kill();
    killed.resolve();
    await expect.poll(() => events('down')).toHaveLength(1);
    const read = value('select count(*) from account');
    await server.start();

    await midway;
    expect([await read, await stored()]).toEqual([5, ['first half', 'second half']]);
  });

  it('has callers wait while the server is at max_connections', async () => {
    const server = await privateServer(['--max-connections=12']);
    const { value, pool, database, events } = await startApp(
      { lazyConnect: true, pool: { min: 0 } },
      { server },
    );
    const hogs = [];
    for (let hog; (hog = await connectDirectly(database.url).catch(() => undefined));)
      hogs.push(hog);

    const query = value('select 1');
    await expect.poll(() => pool.stats().connectFailures).toBeGreaterThan(1);
    await Promise.all(hogs.map((hog) => hog.end()));
    expect([await query, events('down')]).toEqual([1, []]);
  });

  it('fails 0 of 50 writes when the server turns read-only and the address leads elsewhere', async () => {
    const [old, promoted] = await Promise.all([privateServer(), privateServer()]);
    const { uow, write, warm, proxy, database, stored, events } = await startApp(
      {},
      { server: old },
    );
    const root = await createConnection({
      uri: promoted.url,
      allowPublicKeyRetrieval: true,
      multipleStatements: true,
    });
    onTestFinished(() => root.end());
    await root.query(
      `create database ${database.name}; use ${database.name}; create table note (text varchar(20));
       create user ?@'%' identified by ?; grant all on ${database.name}.* to ?@'%'`,
      [database.user, database.password, database.user],
    );
    await warm(10);
    const [wrote, demoted] = [deferred(), deferred()];
    const atCommit = uow.run(() =>
      write('open')
        .then(() => wrote.resolve())
        .then(() => demoted.promise),
    );
    await wrote.promise;

    proxy.retarget(promoted);
    await database.admin('set global read_only = 1');
    demoted.resolve();
    await Promise.all([
      atCommit,
      ...Array.from({ length: 49 }, (_, index) =>
        index % 2 ? write(`${index}`) : uow.run(() => write(`${index}`)),
      ),
    ]);

    const [counts] = await root.query(
      'select count(*) as notes, count(distinct text) as different from note',
    );
    expect([counts, await stored()]).toEqual([[{ notes: 50, different: 50 }], []]);
    expect(events('failover')).toHaveLength(1);
  });

  it('goes on reading from a server that stays read-only', async () => {
    const server = await privateServer();
    const { write, value, database } = await startApp({ retry: { maxAttempts: 2 } }, { server });
    await database.admin('set global read_only = 1');
    await expect(write('a')).rejects.toThrow(ReadOnlyError);
    expect(await value('select count(*) from account')).toBe(5);
  });
});

it('kills every abandoned session, though they take longer than one connectTimeout', async () => {
  const { uow, write, proxy, database, warm } = await startApp({
    pool: { max: 20 },
    retry: false,
    connection: { connectTimeout: 1_000 },
  });
  await warm(20);
  const allWrote = barrier(20);
  proxy.inject({ match: /^commit/, when: 'before', fault: 'reset-client', times: 20 });
  const unit = () =>
    uow.run(() =>
      write('a')
        .then(allWrote)
        .then(() => (proxy.delayMs = 100)),
    );
  await Promise.all(Array.from({ length: 20 }, () => rejection(unit())));

  // This waits for the row locks of all twenty.
  expect(await database.admin('select * from note for update')).toEqual([]);
});

it('waits out a password function that fails, and refuses one that gives no string', async () => {
  const answers: (() => unknown)[] = [() => 7, () => Promise.reject(new Error('vault is down'))];
  const password = () => (answers.shift()?.() ?? database.password) as string;
  const { value, database, pool } = await startApp({
    lazyConnect: true,
    pool: { min: 0 },
    connection: { password },
  });
  await expect(value('select 1')).rejects.toThrow('gave number');
  expect([await value('select 1'), pool.stats().connectFailures]).toEqual([1, 2]);
});
