import { Controller, Post } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  ConnectionError,
  DatabaseExceptionFilter,
  DatabaseModule,
  OutcomeUnknownError,
  QueryTimeoutError,
  Transactional,
  withQueryOptions,
} from 'nestjs-steady-mysql';
import { injectFault, withRollback } from 'nestjs-steady-mysql/testing';
import request from 'supertest';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { DirectExecutor } from '../../lib/dialect/executor.js';
import {
  DEADLOCK,
  deferred,
  prepareDatabase,
  prepareDeadlock,
  rejection,
} from '../support/harness.js';
import { type Prisma, PrismaClient } from './generated/tests/client.js';
import { PrismaService, startPrisma } from './harness.js';
import { stockAdapter } from './stock-adapter.js';

const deadlockAt = (match: RegExp) => ({ match, when: 'before', fault: DEADLOCK }) as const;
const LOST_COMMIT = { match: /^commit/, when: 'after', fault: 'reset' } as const;

describe('a unit of work', () => {
  it('is retried after a real deadlock, even if its code catches P2034', async () => {
    const { prisma, uow, database, note, stored } = await startPrisma();
    const rival = await prepareDeadlock(database);
    const add = (id: number) =>
      prisma.account.update({ where: { id }, data: { cents: { increment: 1 } } });
    const caught: string[] = [];
    let sprung: Promise<void> | undefined;
    await uow.run(async () => {
      await add(1);
      sprung ??= rival.spring();
      await add(2).catch((error) => caught.push(error.code));
      await note('after');
    });
    await sprung;
    expect([caught, await stored()]).toEqual([['P2034'], ['after']]);
    const accounts = await prisma.account.findMany({ take: 2 });
    expect(accounts.map(({ cents }) => cents)).toEqual([1001, 1001]);
  });

  it('is retried after a fault in a nested write or in either form of $transaction', async () => {
    const { prisma, uow, proxy, publish, posts, events } = await startPrisma();
    const calls = {
      nested: (name: string) => publish(name, name),
      array: (name: string) => prisma.$transaction([prisma.note.count(), publish(name, name)]),
      callback: (name: string) => prisma.$transaction(() => publish(name, name)),
    };
    const lockTimeout = { errno: 1205, sqlState: 'HY000', message: 'Lock wait timeout exceeded' };
    const names: string[] = [];
    for (const fault of [DEADLOCK, lockTimeout, 'reset'] as const) {
      for (const [name, call] of Object.entries(calls)) {
        proxy.inject({ match: /^INSERT INTO `post/, when: 'before', fault });
        names.push(`${name} ${names.length}`);
        await uow.run(() => call(names.at(-1)!));
      }
    }
    expect(await posts()).toEqual(names);
    expect(events('retry').map(({ of }) => of)).toEqual(names.map(() => 'unit'));
  });

  it('is not retried after a query that was made outside it, which would not run again', async () => {
    const { prisma, uow, proxy, note, write, stored } = await startPrisma();
    const after = (first: () => Promise<unknown>) => {
      proxy.inject(deadlockAt(/^insert into `note/));
      return uow.run(() => first().then(() => write('second')));
    };
    const query = note('first');
    expect(await rejection(after(() => query))).toMatchObject({ kind: 'deadlock' });
    expect(await stored()).toEqual([]);

    // An array transaction runs its queries anew each time.
    const queries = [note('a'), note('b')];
    await after(() => prisma.$transaction(queries));
    expect(await stored()).toEqual(['a', 'b', 'second']);
  });

  it('refuses a write that was kept from an attempt before, instead of skipping it', async () => {
    const { prisma, uow, proxy, note, write, stored } = await startPrisma();
    const extended = prisma.$extends({
      query: { $allOperations: ({ args, query }) => query(args) },
    });
    const data = { text: 'first' };
    const keeping = (make: (tx: Prisma.TransactionClient) => Promise<unknown>) => {
      let kept: Promise<unknown> | undefined;
      proxy.inject(deadlockAt(/^insert into `note/));
      return uow.run(async () => {
        await prisma.$transaction((tx) => (kept ??= make(tx)));
        await write('second');
      });
    };
    const writes: Parameters<typeof keeping>[0][] = [
      () => note('first'),
      () => extended.note.create({ data }),
      () => prisma.author.create({ data: { email: 'a' } }).posts(),
      () => prisma.$executeRaw`insert note (text) values ('first')`,
      () => prisma.$queryRaw`insert note (text) values ('first')`,
      () => prisma.$queryRawUnsafe("insert note (text) values ('first')"),
      (tx) => tx.note.create({ data }),
    ];
    for (const make of writes) await expect(keeping(make)).rejects.toThrow('Make the query anew');
    expect(await stored()).toEqual([]);

    await keeping(() => prisma.note.findMany());
    await keeping(() => prisma.$queryRaw`select 1`);
    expect(await stored()).toEqual(['second', 'second']);
  });

  it('verifies a lost commit, and runs once for an idempotency key', async () => {
    const { uow, proxy, note, stored } = await startPrisma();
    proxy.inject(LOST_COMMIT);
    await uow.run(() => note('verified'), { verifyCommit: true });
    const once = () => uow.run(() => note('once'), { idempotencyKey: 'key' });
    expect(await once()).toEqual(await once());
    expect(await stored()).toEqual(['verified', 'once']);
  });

  it('ends at its timeout, and refuses writes when it is read-only', async () => {
    const { prisma, uow, note, stored } = await startPrisma();
    const slow = () => note('undone').then(() => prisma.$queryRaw`select sleep(30)`);
    const timedOut = await rejection(uow.run(slow, { timeoutMs: 300 }));
    expect(timedOut).toMatchObject({ kind: 'transaction-timeout' });
    const refused = await rejection(uow.run(() => note('refused'), { readOnly: true }));
    expect(refused.meta.driverAdapterError.cause.originalCode).toBe('1792');
    expect(await stored()).toEqual([]);
  });

  it('reads from a replica', async () => {
    const replica = await prepareDatabase();
    await replica.database.admin("insert into note (text) values ('replica')");
    const { prisma, uow } = await startPrisma({ replicas: [{ url: replica.url, maxLagMs: 0 }] });
    const read = () => prisma.note.findUnique({ where: { id: 1 } });
    const onReplica = () => uow.run(read, { readOnly: true, replica: true });
    await expect
      .poll(() => Promise.all([onReplica(), read()]))
      .toEqual([{ id: 1, text: 'replica' }, null]);
  });

  it('is finished at shutdown, though the service calls $disconnect', async () => {
    const { app, prisma, uow, note, stored } = await startPrisma({ shutdownTimeoutMs: 30_000 });
    const started = deferred();
    const unit = uow.run(() =>
      prisma.$transaction(async (tx) => {
        await note('before');
        started.resolve();
        await tx.$queryRaw`select sleep(0.2)`;
        await tx.note.create({ data: { text: 'after' } });
      }),
    );
    await started.promise;
    await Promise.all([app.close(), unit]);
    expect(await stored()).toEqual(['before', 'after']);
    expect(await rejection(note('late'))).toMatchObject({ kind: 'pool-closed' });
  });
});

describe('outside a unit of work', () => {
  it('retries a nested write, an array transaction and a read, but no callback', async () => {
    const { prisma, proxy, publish, authors, posts } = await startPrisma();
    const deadlock = () => proxy.inject(deadlockAt(/^INSERT INTO `post/));
    deadlock();
    await publish('a', 'a');
    deadlock();
    await prisma.$transaction([publish('b'), publish('c', 'c')], {
      isolationLevel: 'Serializable',
    });
    deadlock();
    const data = { email: 'd', posts: { create: { title: 'd' } } };
    const callback = prisma.$transaction((tx) => tx.author.create({ data }));
    expect(await rejection(callback)).toMatchObject({ code: 'P2034' });
    proxy.inject({ match: /COUNT/, when: 'after', fault: 'reset' });
    expect(await prisma.post.count()).toBe(2);
    expect([await authors(), await posts()]).toEqual([
      ['a', 'b', 'c'],
      ['a', 'c'],
    ]);
  });

  it('finishes a read with several statements at shutdown, and takes no new call', async () => {
    const { app, prisma, db, database, publish, sent } = await startPrisma({
      shutdownTimeoutMs: 30_000,
    });
    await publish('a', 'title');
    const { gate } = (db.getExecutor() as DirectExecutor).runtime;
    prisma.onModuleDestroy = async () => {};
    await database.admin('lock tables author write');
    const before = sent().length;
    const reading = prisma.author.findMany({ include: { posts: true } }).then((rows) => rows);
    await expect.poll(() => sent().slice(before).join()).toContain('FROM `author`');
    const closing = app.close();
    await expect.poll(() => gate.isOpen).toBe(false);
    for (const late of [prisma.note.count(), prisma.$transaction([prisma.note.count()])]) {
      expect(await rejection(late)).toMatchObject({ kind: 'pool-closed' });
    }
    await database.admin('unlock tables');
    expect(await reading).toMatchObject([{ posts: [{ title: 'title' }] }]);
    await closing;
  });

  it("reports a deadlock at a callback's commit as Prisma's own adapter does", async () => {
    const { prisma, proxy, database } = await startPrisma();
    const stock = new PrismaClient({ adapter: stockAdapter(database.urlVia(proxy)) });
    onTestFinished(() => stock.$disconnect());
    for (const client of [stock, prisma]) {
      proxy.inject(deadlockAt(/^commit/i));
      const transaction = client.$transaction((tx) => tx.note.create({ data: { text: 'a' } }), {
        maxWait: 20_000,
      });
      expect(await rejection(transaction)).toMatchObject({
        name: 'DriverAdapterError',
        cause: { kind: 'TransactionWriteConflict' },
      });
    }
  });

  it('gives up after maxAttempts in all', async () => {
    const { prisma, proxy, sent, note } = await startPrisma({ retry: { maxAttempts: 3 } });
    proxy.inject({ ...deadlockAt(/^(INSERT|DELETE)/), times: 100 });
    for (const call of [note('never'), prisma.note.deleteMany()]) {
      const before = sent().length;
      expect(await rejection(call)).toMatchObject({ code: 'P2034' });
      const attempts = sent().slice(before);
      expect(attempts.filter((text) => /^(INSERT|DELETE)/.test(text))).toHaveLength(3);
    }
  });

  it('reports a lost commit as unknown, and does not repeat the write', async () => {
    const { prisma, proxy, note, stored } = await startPrisma();
    const calls = [
      () => note('create'),
      () => prisma.$transaction([note('array'), prisma.note.count()]),
      () => prisma.$transaction((tx) => tx.note.create({ data: { text: 'callback' } })),
    ];
    for (const call of calls) {
      proxy.inject(LOST_COMMIT);
      expect(await rejection(call())).toBeInstanceOf(OutcomeUnknownError);
    }
    proxy.inject({ ...LOST_COMMIT, match: /^insert/ });
    const raw = prisma.$executeRaw`insert into note (text) values ('raw')`;
    expect(await rejection(raw)).toBeInstanceOf(OutcomeUnknownError);
    expect(await stored()).toEqual(['create', 'array', 'callback', 'raw']);
  });

  it('verifies a lost commit', async () => {
    const { proxy, uow, note, stored } = await startPrisma({
      transactions: { verifyCommit: true },
    });
    await uow.run(() => note('makes the table of markers'));
    const fault = proxy.inject(LOST_COMMIT);
    await note('verified');
    expect([fault.count, (await stored()).slice(1)]).toEqual([1, ['verified']]);
  });

  it('reports as unknown what a procedure committed before the callback threw', async () => {
    const { prisma, database, stored } = await startPrisma();
    await database.admin('create procedure commits() commit');
    const transaction = prisma.$transaction(async (tx) => {
      await tx.note.create({ data: { text: 'committed' } });
      await tx.$executeRaw`call commits()`;
      throw new Error('undo');
    });
    expect(await rejection(transaction)).toBeInstanceOf(OutcomeUnknownError);
    expect(await stored()).toEqual(['committed']);
  });

  it("gives timeouts, aborts and failed logins as this package's errors", async () => {
    const { prisma, proxy, database } = await startPrisma();
    const sleep = () => prisma.$queryRaw`select sleep(30)`;
    const timedOut = await rejection(withQueryOptions({ timeoutMs: 50 }, sleep));
    expect(timedOut).toBeInstanceOf(QueryTimeoutError);
    const signal = AbortSignal.timeout(50);
    expect(await rejection(withQueryOptions({ signal }, sleep))).toBe(signal.reason);

    await database.admin(`alter user ${database.user} identified by 'changed'`);
    proxy.resetAll();
    const refused = await rejection(prisma.note.count());
    expect([refused, refused.cause]).toContainEqual(expect.any(ConnectionError));
    expect(refused.message).toMatch(/denied|password/i);
  });
});

it('works with withRollback, injectFault and query events', async () => {
  const { app, prisma, uow, note, publish, stored, authors, events } = await startPrisma();
  await withRollback(app, async () => {
    await uow.run(() => note('a'));
    await publish('a', 'a');
    await prisma.$transaction((tx) => tx.note.create({ data: { text: 'b' } }));
    expect(await prisma.note.count()).toBe(2);
  });
  expect([await stored(), await authors()]).toEqual([[], []]);

  const fault = injectFault(app, 'deadlock', { times: 2 });
  await uow.run(() => note('secret'));
  expect([fault.hits, await stored()]).toEqual([2, ['secret']]);
  const inserts = events('query').filter(({ sql }) => sql.startsWith('INSERT INTO `note`'));
  expect(inserts.at(-1)).toMatchObject({ unitId: events('unit-end').at(-1)!.unitId });
  expect(JSON.stringify(inserts)).not.toContain('secret');
});

it("has DatabaseExceptionFilter answer Prisma's errors", async () => {
  @Controller()
  class Accounts {
    constructor(private readonly prisma: PrismaService) {}

    @Post('duplicate')
    @Transactional()
    async duplicate() {
      await this.prisma.account.create({ data: { id: 1, cents: 0 } });
    }

    @Post('note')
    note() {
      return this.prisma.note.create({ data: { text: 'note' } });
    }
  }
  const { url, proxy } = await prepareDatabase();
  const module = await Test.createTestingModule({
    imports: [DatabaseModule.forRoot({ url, retry: false })],
    controllers: [Accounts],
    providers: [PrismaService, { provide: APP_FILTER, useClass: DatabaseExceptionFilter }],
  }).compile();
  const app = module.createNestApplication({ logger: false });
  await app.listen(0, '127.0.0.1');
  onTestFinished(() => app.close());
  const post = async (path: string) => (await request(app.getHttpServer()).post(path)).body;

  expect(await post('/duplicate')).toMatchObject({ statusCode: 409, kind: 'unique-violation' });
  proxy.inject(deadlockAt(/^INSERT/));
  expect(await post('/note')).toMatchObject({ statusCode: 503, kind: 'deadlock' });
  proxy.inject(LOST_COMMIT);
  expect(await post('/note')).toMatchObject({ statusCode: 500, kind: 'outcome-unknown' });
});
