import { Test } from '@nestjs/testing';
import { ConnectionError, DatabaseModule, type DatabaseOptions } from 'nestjs-steady-mysql';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { canStartServers } from '../../support/database.js';
import { FaultProxy } from '../../support/fault-proxy.js';
import { barrier, prepareDatabase, rejection, startApp } from '../../support/harness.js';
import { asRoot, REPLICA, type Replication, startReplication } from './replication.js';

const [OLD, NEW] = [1, 2];

let servers: Replication;

/** The file's primary and standby. They get their roles back when the test ends. */
async function usePair() {
  const [standby] = servers.replicas;
  const standbyProxy = await FaultProxy.start(standby!);
  onTestFinished(async () => {
    await standbyProxy.close();
    await asRoot(servers.primary, 'set global read_only = 0');
    await asRoot(standby!, 'set global read_only = 1');
    await servers.replicateFromNow();
  });
  return {
    ...servers,
    standby: standby!,
    standbyProxy,
    failoverHosts: [`127.0.0.1:${standbyProxy.port}`],
    demote: () => asRoot(servers.primary, 'set global read_only = 1'),
    promote: () => asRoot(standby!, `stop ${REPLICA}`, 'set global read_only = 0'),
  };
}

async function start(options: DatabaseOptions = {}) {
  const pair = await usePair();
  const { failoverHosts, primary } = pair;
  const app = await startApp({ failoverHosts, ...options }, { server: primary });
  await pair.caughtUp();
  return {
    ...pair,
    ...app,
    writeFifty: () =>
      Promise.all(Array.from({ length: 50 }, (_, n) => app.uow.run(() => app.write(`${n}`)))),
    notesOnStandby: async () =>
      (await asRoot(pair.standby, `select text from ${app.database.name}.note`)).length,
    /** The servers behind all ten connections of the pool. */
    serversInUse: async () => {
      const all = barrier(10);
      const hold = async () => {
        const id = Number(await app.value('select @@server_id'));
        return all().then(() => id);
      };
      return new Set(await Promise.all(Array.from({ length: 10 }, () => app.uow.run(hold))));
    },
  };
}

async function failureToStart(options: DatabaseOptions) {
  const imports = [DatabaseModule.forRoot(options)];
  const app = await Test.createTestingModule({ imports }).compile();
  app.useLogger(false);
  return rejection(app.init());
}

describe.runIf(canStartServers)('candidates for the primary', () => {
  beforeAll(async () => void (servers = await startReplication(1)));
  afterAll(() => servers.stop());

  it('fails none of 50 autocommit writes across a switchover', async () => {
    const t = await start();
    await t.warm(10);
    await t.demote();
    const writes = Promise.all(Array.from({ length: 50 }, (_, n) => t.write(`${n}`)));
    await expect.poll(() => t.events('down')).toHaveLength(1);
    await t.promote();
    await writes;
    expect([await t.notesOnStandby(), await t.stored()]).toEqual([50, []]);
    expect(t.events('failover')).toMatchObject([{ server: { port: t.proxy.port } }]);
  });

  it('fails none of 50 when the primary dies, and ignores it when it is back', async () => {
    const t = await start();
    await t.warm(10);
    await t.primary.kill();
    await Promise.all([t.writeFifty(), t.promote()]);
    await t.primary.start();

    // Every connection is replaced, while the first candidate takes writes again.
    t.standbyProxy.resetAll();
    await t.writeFifty();
    expect(await t.serversInUse()).toEqual(new Set([NEW]));
    expect([await t.notesOnStandby(), await t.stored()]).toEqual([100, []]);
  });

  it('fails none of 50 when the primary goes silent with every connection in use', async () => {
    const t = await start({ queryTimeoutMs: 300_000, pool: { validateAfterIdleMs: 300_000 } });
    await t.warm(10);
    t.proxy.setMode('silent');
    t.proxy.silenceAll();
    await Promise.all([t.writeFifty(), t.promote()]);
    t.proxy.heal();
    expect(await t.serversInUse()).toEqual(new Set([NEW]));
    expect([await t.notesOnStandby(), await t.stored()]).toEqual([50, []]);
  });

  it('moves the whole pool when the primary only refuses new connections, and lets work end', async () => {
    const t = await start({ pool: { validationTimeoutMs: 10_000 } });
    await t.warm(3);
    await t.promote();
    const commit = t.proxy.inject({ match: /^commit/, when: 'after', fault: 'hold' });
    const underWay = t.uow.run(() => t.write('under way'));
    await commit.fired;
    t.proxy.setMode('refuse');
    await t.writeFifty();
    await expect.poll(() => t.events('failover')).toHaveLength(1);
    commit.release();
    await underWay;
    expect(await t.serversInUse()).toEqual(new Set([NEW]));
  });

  it('moves a pool that only reads', async () => {
    const t = await start();
    await t.warm(10);
    await t.demote();
    await t.promote();
    await expect.poll(() => t.events('failover')).toHaveLength(1);
    expect(await t.serversInUse()).toEqual(new Set([NEW]));
  });

  it('stays on a primary that is merely full', async () => {
    const t = await start({ pool: { validationTimeoutMs: 10_000 } });
    await t.promote();
    await t.database.admin(`alter user ${t.database.user} with max_user_connections 3`);
    await t.writeFifty();
    expect(t.pool.stats().connectFailures).toBeGreaterThan(0);
    expect([await t.notesOnStandby(), (await t.stored()).length]).toEqual([0, 50]);
    expect(Number(await t.value('select @@server_id'))).toBe(OLD);
  });

  it('closes its monitor connection at shutdown', async () => {
    const t = await start();
    await t.app.close();
    await expect.poll(() => [t.proxy.connections, t.standbyProxy.connections]).toEqual([0, 0]);
  });

  it('says what is wrong with each when none qualifies', async () => {
    const { primary, failoverHosts, caughtUp } = await usePair();
    const { url, proxy, database } = await prepareDatabase(primary);
    await caughtUp();
    const wrong = url.replace(database.password, 'wrong');
    const denied = await failureToStart({ url: wrong, failoverHosts, startupTimeoutMs: 300_000 });
    expect(denied).toMatchObject({ errno: 1045, transient: false });

    proxy.setMode('refuse');
    const error = await failureToStart({ url, failoverHosts, startupTimeoutMs: 3_000 });
    expect(error).toBeInstanceOf(ConnectionError);
    expect(error.message).toContain('No candidate for the primary takes writes');
    expect(error.message).toContain(`Cannot connect to 127.0.0.1:${proxy.port}`);
    expect(error.message).toContain(`${failoverHosts[0]} is read-only`);
    expect(error.message).not.toContain(database.password);
  });
});
