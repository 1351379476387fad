import { Injectable } from '@nestjs/common';
import { Propagation, Transactional, withQueryOptions } from 'nestjs-steady-mysql';
import { Outbox, OutboxModule } from 'nestjs-steady-mysql/outbox';
import { attachPrisma, prismaAdapter } from 'nestjs-steady-mysql/prisma';
import { describe, expect, it } from 'vitest';
import { barrier, deferred, rejection, startApp } from '../support/harness.js';
import { type Prisma, PrismaClient } from './generated/tests/client.js';
import { PrismaService, startPrisma } from './harness.js';

const { Nested, NotSupported, RequiresNew } = Propagation;
const UNDO = new Error('undo');

/** Each way to write a note. */
const WRITES: Record<string, (prisma: PrismaService, text: string) => Promise<unknown>> = {
  create: (prisma, text) => prisma.note.create({ data: { text } }),
  createMany: (prisma, text) => prisma.note.createMany({ data: [{ text }] }),
  upsert: (prisma, text) => prisma.note.upsert({ where: { id: -1 }, create: { text }, update: {} }),
  executeRaw: (prisma, text) => prisma.$executeRaw`insert into note (text) values (${text})`,
  queryRaw: (prisma, text) => prisma.$queryRaw`insert into note (text) values (${text})`,
  array: (prisma, text) =>
    prisma.$transaction([prisma.note.count(), prisma.note.create({ data: { text } })]),
  callback: (prisma, text) => prisma.$transaction((tx) => tx.note.create({ data: { text } })),
  extended: (prisma, text) =>
    prisma
      .$extends({
        query: {
          $allOperations: ({ args, query }) =>
            new Promise((resolve) => setImmediate(resolve)).then(() => query(args)),
        },
      })
      .note.create({ data: { text } }),
  'extended array': (prisma, text) => {
    const extended = prisma.$extends({
      query: {
        $allOperations: ({ args, query }) => withQueryOptions({}, async () => await query(args)),
      },
    });
    return extended.$transaction([extended.note.count(), extended.note.create({ data: { text } })]);
  },
};
const EACH_WRITE = Object.entries(WRITES);

describe('a call joins its own unit of work', () => {
  it('in parallel transactions, of which one rolls back', async () => {
    const { prisma, uow, stored } = await startPrisma();
    for (const [name, write] of EACH_WRITE) {
      const together = barrier(3);
      const run = (text: string, fails: boolean) =>
        uow.run(async () => {
          await together();
          await write(prisma, text);
          if (fails) throw UNDO;
        });
      const [failed] = await Promise.all([
        rejection(run('undone', true)),
        run(name, false),
        together().then(() => write(prisma, `${name} alone`)),
      ]);
      expect(failed).toBe(UNDO);
    }
    const expected = EACH_WRITE.flatMap(([name]) => [name, `${name} alone`]);
    expect((await stored()).toSorted()).toEqual(expected.toSorted());
  });

  it('under each propagation', async () => {
    const { prisma, uow, stored } = await startPrisma();
    const outer = uow.run(async () => {
      for (const propagation of Object.values(Propagation)) {
        if (propagation === Propagation.Never) continue;
        for (const [, write] of EACH_WRITE) {
          await uow.run(() => write(prisma, propagation), { propagation });
        }
      }
      throw UNDO;
    });
    expect(await rejection(outer)).toBe(UNDO);
    const kept = [RequiresNew, NotSupported].flatMap((name) => EACH_WRITE.map(() => name));
    expect((await stored()).toSorted()).toEqual(kept.toSorted());
  });

  it('in a savepoint that rolls back', async () => {
    const { prisma, uow, stored } = await startPrisma();
    await uow.run(async () => {
      for (const [name, write] of EACH_WRITE) {
        const undone = () => write(prisma, 'undone').then(() => Promise.reject(UNDO));
        await Promise.all([
          rejection(uow.run(undone, { propagation: Nested })),
          write(prisma, name),
        ]);
      }
    });
    expect(await stored()).toEqual(Object.keys(WRITES));
  });

  it('with findUnique and the fluent API, which are still batched within a transaction', async () => {
    const { prisma, uow, sent, publish } = await startPrisma();
    await publish('a', 'old');
    const together = barrier(3);
    const read = async () => {
      await together();
      const accounts = [1, 2, 3].map((id) => prisma.account.findUnique({ where: { id } }));
      const posts = prisma.author.findUnique({ where: { email: 'a' } }).posts();
      const [found, ...rows] = await Promise.all([posts, ...accounts]);
      await done();
      return [found!.length, ...rows.map((row) => row!.cents)];
    };
    const done = barrier(3);
    const writer = (id: number) =>
      uow.run(async () => {
        await prisma.account.update({ where: { id }, data: { cents: 0 } });
        if (id === 1) await prisma.post.create({ data: { title: 'new', authorId: 1 } });
        return read();
      });

    expect(await Promise.all([writer(1), writer(2), read()])).toEqual([
      [2, 0, 1000, 1000],
      [1, 1000, 0, 1000],
      [1, 1000, 1000, 1000],
    ]);
    expect(sent().filter((text) => text.includes('IN (1,2,3)'))).toHaveLength(3);
  });

  it('from a method that is not async', async () => {
    @Injectable()
    @Transactional()
    class Notes {
      constructor(private readonly prisma: PrismaService) {}

      add(text: string) {
        return this.prisma.note.create({ data: { text } }).then(() => this.prisma.note.count());
      }

      addAndFail() {
        return this.add('undone').then(() => Promise.reject(UNDO));
      }
    }
    const { app, proxy, stored } = await startPrisma({}, { providers: [Notes] });
    expect(await rejection(app.get(Notes).addAndFail())).toBe(UNDO);
    proxy.inject({ match: /COUNT/, when: 'before', fault: 'reset' });
    expect(await app.get(Notes).add('kept')).toBe(1);
    expect(await stored()).toEqual(['kept']);
  });

  it('beside Kysely and the outbox, also within $transaction on a pool of one', async () => {
    const imports = [OutboxModule.forRoot({ worker: false })];
    const { app, prisma, uow, note, write, stored } = await startPrisma(
      { pool: { max: 1 } },
      { imports },
    );
    const outbox = app.get(Outbox);
    const mix = (text: string, fails: boolean) =>
      prisma.$transaction(async (tx) => {
        await tx.note.create({ data: { text } });
        await Promise.all([note(text), write(text), outbox.add('topic', text)]);
        if (fails) throw UNDO;
      });
    await uow.run(async () => {
      // Prisma has not connected yet, and the only connection is taken.
      await write('first');
      expect(await rejection(mix('undone', true))).toBe(UNDO);
      await mix('kept', false);
    });
    await rejection(uow.run(() => mix('undone', false).then(() => Promise.reject(UNDO))));

    expect(await stored()).toEqual(['first', 'kept', 'kept', 'kept']);
    expect(await outbox.stats()).toMatchObject({ backlog: 1 });
  });
});

describe('inside a unit of work', () => {
  it('goes on after P2002 and P2025, and keeps no part of the failed call', async () => {
    const { prisma, uow, publish, authors, posts } = await startPrisma();
    await publish('a', 'taken');
    const author = (email: string) => prisma.author.create({ data: { email } });
    const failing = {
      P2002: [
        () => author('a'),
        () => publish('half', 'half', 'taken'),
        () => prisma.author.createMany({ data: [{ email: 'half', id: 90 }, { email: 'a' }] }),
        () => prisma.$transaction([author('half'), author('a')]),
        () => prisma.$transaction(() => author('half').then(() => author('a'))),
      ],
      P2025: [
        () => prisma.author.update({ where: { id: -1 }, data: { version: 1 } }),
        () => prisma.author.delete({ where: { id: -1 } }),
        () =>
          prisma.author.update({
            where: { id: 1 },
            data: {
              email: 'half',
              posts: { update: { where: { id: -1 }, data: { title: 'none' } } },
            },
          }),
        // These two cannot be one SELECT, so Prisma opens a transaction for them.
        () =>
          Promise.all(
            [1, -1].map((id) =>
              prisma.author.findUniqueOrThrow({ where: { id, version: { gte: 0 } } }),
            ),
          ),
      ],
    };
    await uow.run(async () => {
      await author('before');
      for (const [code, calls] of Object.entries(failing)) {
        for (const call of calls) expect(await rejection(call())).toMatchObject({ code });
        const errors = await Promise.all(calls.map((call) => rejection(call())));
        expect(errors).toMatchObject(calls.map(() => ({ code })));
      }
      await author('after');
    });
    expect([await authors(), await posts()]).toEqual([['a', 'before', 'after'], ['taken']]);
  });

  it('goes on after an optimistic update that another transaction has overtaken', async () => {
    const { prisma, uow, database, publish, note, stored } = await startPrisma({
      onConnect: (connection) =>
        connection.query('/*M!110602 set innodb_snapshot_isolation = off */'),
    });
    await publish('a');
    await uow.run(async () => {
      await prisma.author.count();
      await database.admin('update author set version = 1');
      const update = prisma.author.update({ where: { id: 1, version: 0 }, data: { version: 5 } });
      await update.catch((error) => expect(error.code).toBe('P2025'));
      await note('goes on');
    });
    expect(await stored()).toEqual(['goes on']);
    expect(await prisma.author.findFirst()).toMatchObject({ version: 1 });
  });

  it('rolls back if a call without a savepoint fails after it has written', async () => {
    const { uow, proxy, note, write, stored } = await startPrisma();
    const fault = { errno: 1054, sqlState: '42S22', message: "Unknown column 'x'" };
    proxy.inject({ match: /^SELECT `note/, when: 'before', fault });
    const unit = uow.run(async () => {
      await write('before');
      await rejection(note('half'));
    });
    expect(await rejection(unit)).toMatchObject({ kind: 'transaction-aborted' });
    expect(await stored()).toEqual([]);
  });

  it('runs parallel writes one after the other', async () => {
    const { prisma, uow } = await startPrisma();
    const upsert = () =>
      prisma.author.upsert({
        where: { email: 'a' },
        create: { email: 'a' },
        update: { version: { increment: 1 } },
      });
    const rows = await uow.run(() =>
      Promise.all([upsert(), upsert(), upsert(), prisma.author.findFirstOrThrow()]),
    );
    expect(rows.map(({ version }) => version)).toEqual([0, 1, 2, 2]);
  });

  it('sends no BEGIN, and a savepoint only for a nested write', async () => {
    const { uow, sent, note, publish } = await startPrisma({ pool: { max: 1 } });
    await uow.run(() => note('warm'));
    await uow.run(() => note('warm'));
    const before = sent().length;
    await uow.run(() => note('plain').then(() => publish('a', 'nested')));
    const verbs = sent().map((text) => text.split(' ')[0]!.toLowerCase());
    expect(verbs.slice(before).join(' ')).toBe(
      'insert select savepoint insert insert select commit',
    );
  });

  it('commits nothing if the method returns before an update has got to its write', async () => {
    const { prisma, uow, write, stored } = await startPrisma();
    let late!: Promise<unknown>;
    const unit = uow.run(async () => {
      await write('first half');
      late = rejection(prisma.account.update({ where: { id: 1 }, data: { cents: 0 } }));
    });
    expect(await rejection(unit)).toMatchObject({ kind: 'transaction-aborted' });
    expect(await late).toMatchObject({ kind: 'transaction-closed' });
    expect(await stored()).toEqual([]);
  });

  it('refuses a $transaction with another isolation level', async () => {
    const { prisma, uow } = await startPrisma();
    const count = () =>
      prisma.$transaction((tx) => tx.note.count(), { isolationLevel: 'Serializable' });
    expect(await rejection(uow.run(count))).toMatchObject({ kind: 'propagation' });
    expect(await uow.run(count, { isolationLevel: 'serializable' })).toBe(0);
  });
});

describe('$transaction', () => {
  it('nests with savepoints, inside and outside a unit of work', async () => {
    const { prisma, uow, stored } = await startPrisma();
    const nest = (text: string) =>
      prisma.$transaction(async (tx) => {
        await tx.$transaction((inner) => inner.note.create({ data: { text } }));
        const undone = tx.$transaction(async (inner) => {
          await inner.note.create({ data: { text: 'undone' } });
          throw UNDO;
        });
        expect(await rejection(undone)).toBe(UNDO);
        await tx.note.create({ data: { text } });
      });
    await nest('outside');
    await uow.run(() => nest('inside'));
    expect(await stored()).toEqual(['outside', 'outside', 'inside', 'inside']);
  });

  it('holds only its own client outside a unit of work, and sets its isolation level', async () => {
    const { prisma, database, note, stored } = await startPrisma();
    const transaction = prisma.$transaction(
      async (tx) => {
        await tx.note.create({ data: { text: 'undone' } });
        await note('independent');
        expect(await tx.account.count()).toBe(5);
        await database.admin('delete from account');
        expect(await tx.account.count()).toBe(0);
        throw UNDO;
      },
      { isolationLevel: 'ReadCommitted' },
    );
    expect(await rejection(transaction)).toBe(UNDO);
    expect(await stored()).toEqual(['independent']);
  });

  it('refuses the outbox in a callback that is outside a unit of work', async () => {
    const imports = [OutboxModule.forRoot({ worker: false })];
    const { app, prisma, stored } = await startPrisma({}, { imports });
    const outbox = app.get(Outbox);
    const add = async (tx: Prisma.TransactionClient) => {
      await tx.note.create({ data: { text: 'undone' } });
      await outbox.add('topic', 'refused');
    };
    for (const callback of [add, (tx: Prisma.TransactionClient) => tx.$transaction(add)]) {
      expect(await rejection(prisma.$transaction(callback))).toMatchObject({ kind: 'propagation' });
    }
    const ended = deferred();
    const [later] = await prisma.$transaction(async () => [
      ended.promise.then(() => outbox.add('topic', 'afterwards')),
    ]);
    ended.resolve();
    await later;
    expect([await stored(), await outbox.stats()]).toMatchObject([[], { backlog: 1 }]);
  });

  it('can await a call that was started before its savepoint', async () => {
    const { prisma, uow, publish, stored } = await startPrisma();
    await publish('a', 'title');
    const found = await uow.run(() => {
      const reading = prisma.author.findMany({ include: { posts: true } }).then((rows) => rows);
      return prisma.$transaction(async (tx) => {
        await tx.note.create({ data: { text: 'kept' } });
        return reading;
      });
    });
    expect([found, await stored()]).toMatchObject([[{ posts: [{ title: 'title' }] }], ['kept']]);
  });

  it('ends at its timeout if it awaits work that waits for its savepoint', async () => {
    const { prisma, uow, write, stored } = await startPrisma();
    await uow.run(async () => {
      const started = deferred();
      const outer = started.promise.then(() => write('outer'));
      const stalled = async (tx: Prisma.TransactionClient) => {
        await tx.note.create({ data: { text: 'undone' } }).finally(() => started.resolve());
        await outer;
      };
      const error = await rejection(prisma.$transaction(stalled, { timeout: 500 }));
      expect(error.code ?? error.kind).toMatch(/P2028|transaction-closed/);
      await outer;
    });
    expect(await stored()).toEqual(['outer']);
  });

  it('keeps a lock or a setting for its statements, as in the clean-up of a test', async () => {
    const { prisma, publish, authors, posts } = await startPrisma();
    await publish('a', 'title');
    await prisma.$transaction([
      prisma.$executeRaw`set foreign_key_checks = 0`,
      prisma.author.deleteMany(),
      prisma.post.deleteMany(),
      prisma.$executeRaw`set foreign_key_checks = 1`,
    ]);
    expect([await authors(), await posts()]).toEqual([[], []]);
    const released = await prisma.$transaction(async (tx) => {
      await tx.$queryRaw`select get_lock(database(), 1)`;
      return tx.$queryRaw<{ held: unknown }[]>`select release_lock(database()) as held`;
    });
    expect(Number(released[0]!.held)).toBe(1);
  });

  it('commits nothing if the callback returns before a write that it started', async () => {
    const { prisma, stored } = await startPrisma();
    const transaction = prisma.$transaction(async (tx) => {
      await tx.note.create({ data: { text: 'first half' } });
      void tx.note.count().then(() => tx.note.create({ data: { text: 'second half' } }));
    });
    expect(await rejection(transaction)).toMatchObject({ kind: 'transaction-aborted' });
    expect(await stored()).toEqual([]);
  });

  it("keeps Prisma's own timeout", async () => {
    const { prisma, uow, pool, stored } = await startPrisma();
    const slow = () =>
      prisma.$transaction(
        async (tx) => {
          await tx.note.create({ data: { text: 'undone' } });
          for (let step = 0; step < 1_000; step++) await tx.$queryRaw`select sleep(0.01)`;
        },
        { timeout: 100 },
      );
    for (const error of [await rejection(slow()), await uow.run(() => rejection(slow()))]) {
      expect(error.code ?? error.kind).toMatch(/P2028|transaction-closed/);
    }
    expect([await stored(), pool.stats().inUse]).toEqual([[], 0]);
  });
});

describe('attachPrisma', () => {
  it('is needed on each client, even where another has the same adapter', async () => {
    const { db, stored } = await startApp();
    const adapter = prismaAdapter(db);
    attachPrisma(new PrismaClient({ adapter }));
    const client = new PrismaClient({ adapter }) as PrismaService;
    for (const [, write] of EACH_WRITE) {
      await expect(write(client, 'refused')).rejects.toThrow('call attachPrisma(client)');
    }
    attachPrisma(client);
    attachPrisma(client);
    await client.note.create({ data: { text: 'kept' } });
    expect(await stored()).toEqual(['kept']);
  });

  it('names what is wrong with its argument', async () => {
    const { db } = await startApp();
    const create = () => new PrismaClient({ adapter: prismaAdapter(db) });
    const other = new PrismaClient({ adapter: { ...prismaAdapter(db) } });
    expect(() => attachPrisma(other)).toThrow('adapter: prismaAdapter(db)');
    expect(() => attachPrisma(create().$extends({}))).toThrow('before $extends');
    expect(() => attachPrisma(undefined!)).toThrow('takes the PrismaClient');
    expect(() => attachPrisma(Object.assign(create(), { _requestHandler: {} }))).toThrow(/7\.10/);
    expect(() => prismaAdapter({} as never)).toThrow('takes the injected Database');
  });
});
