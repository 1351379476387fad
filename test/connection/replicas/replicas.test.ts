import { createHook } from 'node:async_hooks';
import { Controller, Get } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { sql } from 'kysely';
import {
  Database,
  DatabaseModule,
  type DatabaseOptions,
  PoolTimeoutError,
  ReadOnlyError,
  type ReplicaOptions,
  Transactional,
} from 'nestjs-steady-mysql';
import request from 'supertest';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { getManagerToken } from '../../../lib/nest/injection/tokens.js';
import type { TransactionManager } from '../../../lib/transaction/transaction-manager.js';
import { EMPTY_CONTEXT, runInContext } from '../../../lib/transaction/state/context.js';
import { canStartServers } from '../../support/database.js';
import { FaultProxy } from '../../support/fault-proxy.js';
import {
  deferred,
  prepareDatabase,
  rejection,
  type Schema,
  startApp,
} from '../../support/harness.js';
import { connectDirectly } from '../../support/suite-server.js';
import {
  asRoot,
  LAG_PRIVILEGE,
  REPLICA,
  type Replication,
  startReplication,
} from './replication.js';

const ON_REPLICA = { readOnly: true, replica: true };
const [PRIMARY, FIRST, SECOND] = [1, 2, 3];
/** Longer than a test may take, so a transaction that waited for either would fail it. */
const PATIENT = { queryTimeoutMs: 300_000, pool: { acquireTimeoutMs: 300_000 } };

@Controller()
class Notes {
  constructor(private readonly db: Database<Schema>) {}

  @Get()
  async readAroundWrite() {
    const before = await this.serverId();
    await this.db.insertInto('note').values({ text: 'a' }).execute();
    return [before, await this.serverId()];
  }

  @Transactional(ON_REPLICA)
  async serverId() {
    return Number((await sql<any>`select @@server_id as id`.execute(this.db)).rows[0].id);
  }
}

let servers: Replication;

async function start({
  count = 2,
  replica = {} as ReplicaOptions,
  options = {} as DatabaseOptions,
  prepare = (_proxies: FaultProxy[]) => {},
  mayReadLag = true,
} = {}) {
  const proxies = await Promise.all(
    servers.replicas.slice(0, count).map((to) => FaultProxy.start(to)),
  );
  for (const proxy of proxies) onTestFinished(() => proxy.close());
  prepare(proxies);
  const replicas = proxies.map(({ port }) => ({
    url: `mysql://127.0.0.1:${port}`,
    checkIntervalMs: 50,
    ...replica,
  }));
  const app = await startApp({ ...PATIENT, replicas, ...options }, { server: servers.primary });
  const grant = () => app.database.admin(`grant ${LAG_PRIVILEGE} on *.* to ${app.database.user}`);
  if (mayReadLag) await grant();
  await servers.caughtUp();
  const { runtime } = app.app.get<TransactionManager>(getManagerToken());
  const states = () => runtime.replicas.states();
  const read = async (given = {}) =>
    Number(await app.uow.run(() => app.value('select @@server_id'), { ...ON_REPLICA, ...given }));
  return {
    ...app,
    proxies,
    grant,
    states,
    read,
    until: (...expected: string[]) =>
      expect.poll(() => states().map(({ state }) => state)).toEqual(expected),
    /** The servers that answer ten reads made at once. */
    readers: async () => new Set(await Promise.all(Array.from({ length: 10 }, () => read()))),
    reason: () => app.events('replica-state').at(-1)?.reason,
  };
}

describe.runIf(canStartServers)('replicas', () => {
  beforeAll(async () => void (servers = await startReplication(2)));
  afterAll(() => servers.stop());

  it('spreads the transactions that opt in, and leaves all others on the primary', async () => {
    const { until, read, value, uow, write, states } = await start();
    await until('up', 'up');
    const ids = [];
    for (let count = 0; count < 10; count++) ids.push(await read());
    expect(ids.filter((id) => id === FIRST)).toHaveLength(5);
    expect(ids.filter((id) => id === SECOND)).toHaveLength(5);
    expect(await read({ replica: false })).toBe(PRIMARY);
    expect(Number(await value('select @@server_id'))).toBe(PRIMARY);
    expect(await uow.run(() => read())).toBe(PRIMARY);

    await write('replicated');
    await servers.caughtUp();
    expect(await uow.run(() => value('select text from note'), ON_REPLICA)).toBe('replicated');
    expect(states()).toMatchObject([
      { name: 'default.replica-1', lagMs: expect.any(Number), stats: { inUse: 0 } },
      { name: 'default.replica-2', lagMs: expect.any(Number), stats: { inUse: 0 } },
    ]);
  });

  it('refuses a write, and takes that for no failover', async () => {
    const { until, uow, write, events } = await start({ count: 1 });
    await until('up');
    expect(await rejection(uow.run(() => write('no'), ON_REPLICA))).toBeInstanceOf(ReadOnlyError);
    expect([...events('retry'), ...events('failover')]).toEqual([]);
  });

  it('keeps a request on the primary once it has written', async () => {
    const { until, read, write, uow } = await start({ count: 1 });
    await until('up');
    const around = (work: () => Promise<unknown>) =>
      runInContext({ ...EMPTY_CONTEXT, request: { handler: 'h', hasWritten: false } }, async () => [
        await read(),
        await work()
          .catch(() => {})
          .then(() => read()),
      ]);
    const undone = () => write('c').then(() => Promise.reject(new Error('undo')));
    expect(await around(() => write('a'))).toEqual([FIRST, PRIMARY]);
    expect(await around(() => uow.run(() => write('b')))).toEqual([FIRST, PRIMARY]);
    expect(await around(() => uow.run(undone))).toEqual([FIRST, FIRST]);
  });

  it('does so over HTTP with no set-up, and for that request alone', async () => {
    const { url } = await prepareDatabase(servers.primary);
    await servers.caughtUp();
    const replicas = [{ url: `mysql://127.0.0.1:${servers.replicas[0]!.port}`, maxLagMs: 0 }];
    const imports = [DatabaseModule.forRoot({ url, replicas })];
    const module = await Test.createTestingModule({ imports, controllers: [Notes] }).compile();
    const app = module.createNestApplication({ logger: false });
    onTestFinished(() => app.close());
    await app.listen(0, '127.0.0.1');
    await expect.poll(() => app.get(Notes).serverId()).toBe(FIRST);
    for (let count = 0; count < 2; count++) {
      await request(app.getHttpServer()).get('/').expect(200, [FIRST, PRIMARY]);
    }
  });

  it('moves a running transaction off a replica that is killed, and takes the replica back', async () => {
    const { until, uow, value, readers, events } = await start({ count: 1 });
    await until('up');
    const seen: number[] = [];
    await uow.run(async () => {
      seen.push(Number(await value('select @@server_id')));
      if (seen.length === 1) await servers.replicas[0]!.kill();
      await value('select count(*) from note');
    }, ON_REPLICA);
    expect(seen).toEqual([FIRST, PRIMARY]);

    await servers.replicas[0]!.start();
    await until('up');
    expect(await readers()).toEqual(new Set([FIRST]));
    const changes = events('replica-state').map(({ state }) => state);
    expect(changes.join(' ')).toMatch(/up (down )+up$/);
  });

  it('sends callers elsewhere when connecting fails, with no check and no retry', async () => {
    const { until, read, proxies, events } = await start({ options: { retry: false } });
    await until('up', 'up');
    // The check's own connection goes on working.
    proxies[0]!.setMode('refuse');
    await Promise.all(Array.from({ length: 30 }, () => read()));
    await until('down', 'up');
    const refused = proxies[0]!.accepted;
    await expect.poll(() => proxies[0]!.accepted).toBeGreaterThan(refused + 3);
    expect(await Promise.all([read(), read()])).toEqual([SECOND, SECOND]);
    expect(events('retry')).toEqual([]);
  });

  it('frees running and waiting transactions from a silent replica', async () => {
    const { until, readers, proxies } = await start({ count: 1, replica: { pool: { max: 2 } } });
    await until('up');
    expect(await readers()).toEqual(new Set([FIRST]));
    proxies[0]!.setMode('silent');
    proxies[0]!.silenceAll();
    expect(await readers()).toEqual(new Set([PRIMARY]));
    proxies[0]!.heal();
    await until('up');
    expect(await readers()).toEqual(new Set([FIRST]));
  });

  it('does not take the loss of its own connection for the loss of the replica', async () => {
    const { until, proxies, events } = await start({ count: 1 });
    await until('up');
    const before = events('replica-state').length;
    const match = /^show .* status$/;
    await proxies[0]!.inject({ match, when: 'before', fault: 'reset' }).fired;
    proxies[0]!.clearLog();
    await expect.poll(() => proxies[0]!.commands.length).toBeGreaterThan(2);
    expect(events('replica-state')).toHaveLength(before);
  });

  it('skips a lagging replica until it has caught up', async () => {
    const { until, readers, write, states } = await start({ replica: { maxLagMs: 1_000 } });
    await until('up', 'up');
    const blocker = await connectDirectly(servers.replicas[0]!.url);
    onTestFinished(() => blocker.destroy());
    await blocker.query('flush tables with read lock');
    await write('late');
    await until('lagging', 'up');
    expect(states()[0]!.lagMs).toBeGreaterThan(1_000);
    expect(await readers()).toEqual(new Set([SECOND]));
    await blocker.query('unlock tables');
    await until('up', 'up');
    expect(await readers()).toEqual(new Set([FIRST, SECOND]));
  });

  it.each(['io_thread', 'sql_thread'])('skips a replica whose %s is stopped', async (thread) => {
    const { until, readers, reason } = await start({ count: 1 });
    await until('up');
    await asRoot(servers.replicas[0]!, `stop ${REPLICA} ${thread}`);
    try {
      await until('down');
      expect(reason()).toMatch(/Replication is not running/);
      expect(await readers()).toEqual(new Set([PRIMARY]));
    } finally {
      await asRoot(servers.replicas[0]!, `start ${REPLICA}`);
    }
    await until('up');
  });

  it('names the privilege that reading the lag needs, and notices the grant', async () => {
    const { until, read, reason, grant } = await start({ count: 1, mayReadLag: false });
    await expect.poll(reason).toMatch(new RegExp(`Grant the user.*${LAG_PRIVILEGE}`, 'i'));
    expect(await read()).toBe(PRIMARY);
    await grant();
    await until('up');
  });

  it('needs no privilege with maxLagMs 0', async () => {
    const { until, read } = await start({ count: 1, mayReadLag: false, replica: { maxLagMs: 0 } });
    await until('up');
    expect(await read()).toBe(FIRST);
  });

  it('says once that a server is no replica, though it was down already', async () => {
    const { reason, events, proxies } = await start({
      count: 1,
      prepare: ([proxy]) => proxy!.setMode('refuse'),
    });
    proxies[0]!.retarget(servers.primary);
    proxies[0]!.heal();
    await expect.poll(reason).toMatch(/reports no replication/);
    proxies[0]!.clearLog();
    await expect.poll(() => proxies[0]!.commands.length).toBeGreaterThan(10);
    expect(events('replica-state').map(({ state }) => state)).toEqual(['down', 'down']);
  });

  it('starts while its replicas are dead or silent', async () => {
    const { read, until, proxies } = await start({
      prepare: ([first, second]) => (first!.setMode('refuse'), second!.setMode('silent')),
    });
    expect(await read()).toBe(PRIMARY);
    for (const proxy of proxies) proxy.heal();
    await until('up', 'up');
  });

  it("keeps a busy replica's callers off the primary, and lets them give up", async () => {
    const replica = { pool: { max: 1, acquireTimeoutMs: 2_000 } };
    const { until, uow, value, read, states } = await start({ count: 1, replica });
    await until('up');
    const done = deferred();
    const holder = uow.run(() => value('select 1').then(() => done.promise), ON_REPLICA);
    await expect.poll(() => states()[0]!.stats.inUse).toBe(1);

    const caller = new AbortController();
    const aborted = rejection(read({ signal: caller.signal }));
    await expect.poll(() => states()[0]!.stats.waiting).toBe(1);
    caller.abort('enough');
    expect(await aborted).toBe('enough');
    expect(states()[0]!.stats.waiting).toBe(0);
    expect(await rejection(read())).toBeInstanceOf(PoolTimeoutError);
    done.resolve();
    await holder;
  });

  it('leaves no connection and no timer at shutdown, also in the middle of a check', async () => {
    const timers = new Set<number>();
    const hook = createHook({
      init(id, type) {
        if (type === 'Timeout' && /\/lib\/connection\//.test(new Error().stack!)) {
          timers.add(id);
        }
      },
      destroy: (id) => void timers.delete(id),
    }).enable();
    onTestFinished(() => void hook.disable());
    const { app, until, proxies, events, readers } = await start();
    await until('up', 'up');
    await readers();
    await proxies[0]!.inject({ match: /^show .* status$/, when: 'before', fault: 'hold' }).fired;
    expect(timers.size).toBeGreaterThan(0);
    const changes = events('replica-state').length;
    await app.close();
    await expect.poll(() => proxies.map((proxy) => proxy.connections)).toEqual([0, 0]);
    await expect.poll(() => timers.size).toBe(0);
    expect(events('replica-state')).toHaveLength(changes);
  });
});
