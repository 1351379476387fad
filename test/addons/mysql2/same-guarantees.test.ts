import { Controller, Get, Injectable, NotFoundException, UseFilters } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { InjectRepository } from '@nestjs/typeorm';
import {
  Database,
  DatabaseExceptionFilter,
  DatabaseHealthIndicator,
  DatabaseModule,
  Propagation,
  RetryTransient,
  Transactional,
} from 'nestjs-steady-mysql';
import { mysql2Driver } from 'nestjs-steady-mysql/mysql2';
import { Outbox, OutboxModule } from 'nestjs-steady-mysql/outbox';
import { injectFault, recordQueries, withRollback } from 'nestjs-steady-mysql/testing';
import type { Repository } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import {
  barrier,
  DEADLOCK,
  deferred,
  prepareDatabase,
  prepareDeadlock,
  rejection,
  startApp,
} from '../../support/harness.js';
import {
  faultOf,
  type Layer,
  layerOf,
  LAYERS,
  Note,
  startWithLayer,
  TYPEORM,
  typeOrmModules,
} from './layers.js';

const INSERT = /^insert into .?note/i;
const add = (id: number, cents: number) =>
  `update account set cents = cents + ${cents} where id = ${id}`;
const kindOf = async (work: Promise<unknown>) => faultOf(await rejection(work)).kind;
const fail = () => Promise.reject(new Error('The work fails.'));

describe.each(LAYERS)('%s', (name) => {
  it('shares a transaction with Kysely, on one connection', async () => {
    const { layer, uow, write, stored, proxy } = await startWithLayer(name, { pool: { max: 1 } });
    const work = async (prefix: string) => {
      await write(`${prefix} kysely`);
      await layer.write(`${prefix} layer`);
      await layer.transaction(async (inner) => {
        await Promise.all([inner.write(`${prefix} own`), layer.run('select 1')]);
        const undone = inner.transaction(async (nested) => {
          await nested.write('undone');
          await write('undone');
          uow.afterCommit(() => write('hook of undone work'));
          // Its savepoint has the same name as the one around it.
          await layer.transaction((other) => other.transaction((last) => last.write('undone')));
          await fail();
        });
        expect((await rejection(undone)).message).toBe('The work fails.');
      });
      await rejection(
        uow.run(() => layer.transaction((inner) => inner.write('undone').then(fail)), {
          propagation: Propagation.Nested,
        }),
      );
    };
    await rejection(uow.run(() => work('first').then(fail)));
    proxy.clearLog();
    await uow.run(() => work('second'));
    expect(await stored()).toEqual(['second kysely', 'second layer', 'second own']);
    expect(proxy.commands.filter(({ sql }) => /^commit/i.test(sql))).toHaveLength(1);

    const caught = uow.run(async () => {
      await write('lost');
      await layer.transaction((inner) => inner.write('lost').then(fail)).catch(() => {});
    });
    expect(await kindOf(caught)).toBe('transaction-aborted');
    expect(await stored()).toHaveLength(3);
  });

  it('commits or rolls back together with an outbox message', async () => {
    const imports = [OutboxModule.forRoot({ worker: false })];
    const { layer, app, uow, stored, database } = await startWithLayer(name, {}, { imports });
    const pay = (text: string) =>
      layer.transaction(async (inner) => {
        await inner.write(text);
        await app.get(Outbox).add(text, {});
      });
    await rejection(uow.run(() => pay('undone').then(fail)));
    const fault = injectFault(app, 'deadlock');
    await uow.run(() => pay('kept'));
    expect([fault.hits, await stored()]).toEqual([1, ['kept']]);
    expect(await database.admin('select cast(topic as char) as topic from steady_outbox')).toEqual([
      { topic: 'kept' },
    ]);
  });

  it('retries a deadlock, also one that the code catches', async () => {
    const { layer, uow, stored, database, events } = await startWithLayer(name);
    const rival = await prepareDeadlock(database);
    const holdsFirst = deferred();
    const running = uow.run(async () => {
      await layer.write('A');
      await layer.run(add(1, 1));
      holdsFirst.resolve();
      await layer.run(add(2, 1)).catch(() => {});
      await layer.write('B');
    });
    await holdsFirst.promise;
    await rival.spring();
    await running;
    expect(await stored()).toEqual(['A', 'B']);
    expect(events('retry')[0]).toMatchObject({ error: { kind: 'deadlock' } });

    const transfer = (from: number, to: number) =>
      uow.run(
        async () => {
          await layer.run(add(from, -1));
          await layer.transaction((inner) => inner.transaction((last) => last.run(add(to, 1))));
          await layer.write('transfer');
        },
        { retry: { maxAttempts: 50 } },
      );
    await Promise.all([1, 2, 3, 4, 5, 6].map((n) => transfer(3 + (n % 2), 4 - (n % 2))));
    expect(await stored()).toHaveLength(8);
    expect(await database.admin('select cents from account where id in (3, 4)')).toEqual([
      { cents: 1000 },
      { cents: 1000 },
    ]);
  });

  it('tells the truth about a lost COMMIT, and never runs the work twice', async () => {
    const { layer, uow, stored, proxy } = await startWithLayer(name);
    const loseAnswer = (match: RegExp) => proxy.inject({ match, when: 'after', fault: 'reset' });
    loseAnswer(/^commit/i);
    expect(await kindOf(uow.run(() => layer.write('unit')))).toBe('outcome-unknown');
    loseAnswer(/^commit/i);
    expect(await kindOf(layer.transaction((inner) => inner.write('own')))).toBe('outcome-unknown');
    loseAnswer(INSERT);
    const alone = uow.run(() =>
      uow.run(() => layer.run("insert into note (text) values ('alone')"), {
        propagation: Propagation.NotSupported,
      }),
    );
    expect(await kindOf(alone)).toBe('outcome-unknown');
    loseAnswer(/^commit/i);
    await uow.run(() => layer.write('verified'), { verifyCommit: true });
    expect(await stored()).toEqual(['unit', 'own', 'alone', 'verified']);
  });

  it('refuses late work, and commits nothing after a deadlock in its own transaction', async () => {
    const { layer, uow, stored, proxy } = await startWithLayer(name);
    const ended = deferred();
    let late!: Promise<unknown>;
    await rejection(
      uow.run(async () => {
        await layer.write('early');
        late = ended.promise.then(() => layer.write('late'));
        await fail();
      }),
    );
    ended.resolve();
    expect(await kindOf(late)).toBe('transaction-closed');

    const own = layer.transaction(async (inner) => {
      await inner.write('A');
      proxy.inject({ match: /^update/, when: 'before', fault: DEADLOCK });
      await inner.run(add(1, 1)).catch(() => {});
      await inner.write('B').catch(() => {});
    });
    expect(faultOf(await rejection(own))).toMatchObject({
      kind: 'transaction-aborted',
      transient: true,
    });
    expect(await stored()).toEqual([]);
  });

  it('heals after silence, a read-only server and an outage, and lends clean connections', async () => {
    const pool = { max: 2, validateAfterIdleMs: 0, validationTimeoutMs: 200 };
    const { layer, uow, stored, proxy, warm } = await startWithLayer(name, { pool });
    await warm(2);
    proxy.silenceAll();
    expect(await layer.run("select 'up' as state")).toEqual([{ state: 'up' }]);

    const message = 'The MySQL server is running with the --read-only option';
    const failover = proxy.inject({
      match: INSERT,
      when: 'before',
      fault: { errno: 1290, sqlState: 'HY000', message },
    });
    await uow.run(() => layer.write('failover'));
    expect(failover.count).toBe(1);

    let attempts = 0;
    await uow.run(async () => {
      await layer.write('outage');
      if (++attempts > 1) return;
      proxy.resetAll();
      await layer.write('cut off');
    });
    expect(await stored()).toEqual(['failover', 'outage']);

    await Promise.all([1, 2].map(() => layer.run("select @tenant := 'other'")));
    expect(await layer.run('select @tenant as tenant')).toEqual([{ tenant: null }]);
  });

  it('never hangs with one connection', async () => {
    const pool = { max: 1, acquireTimeoutMs: 400 };
    const { layer, uow, database, pool: stats } = await startWithLayer(name, { pool });
    const twice = layer.transaction((inner) =>
      inner.write('held').then(() => layer.run('select 1')),
    );
    expect(await kindOf(twice)).toBe('pool-timeout');

    await database.admin('insert into note (text) values ?', [
      Array.from({ length: 500 }, () => ['x']),
    ]);
    const inLoop = uow.run(async () => {
      for await (const _ of await layer.stream()) await layer.run('select 1');
    });
    expect(await kindOf(inLoop)).toBe('statement-refused');

    const leaveEarly = async () => {
      for await (const _ of await layer.stream()) break;
      // Knex lets go of its source only after its own stream has closed.
      if (name === 'Knex') await new Promise((resolve) => setImmediate(resolve));
      return layer.run("select 'next' as step");
    };
    expect(await leaveEarly()).toEqual([{ step: 'next' }]);
    expect(await uow.run(leaveEarly)).toEqual([{ step: 'next' }]);
    await expect.poll(() => stats.stats().inUse).toBe(0);
  });

  it('works with the test helpers, health and shutdown', async () => {
    const { layer, app, uow, stored } = await startWithLayer(name, { shutdownTimeoutMs: 15_000 });
    await withRollback(app, async () => {
      await layer.write('alone');
      await uow.run(() => layer.write('unit'));
      await layer.transaction(async (inner) => {
        await inner.write('own');
        await rejection(inner.transaction((nested) => nested.write('undone').then(fail)));
      });
      expect(await layer.run('select text from note order by id')).toEqual(
        ['alone', 'unit', 'own'].map((text) => ({ text })),
      );
      const rows = [];
      for await (const row of await layer.stream()) rows.push(row);
      expect(rows).toHaveLength(3);
    });
    expect(await stored()).toEqual([]);

    const recording = recordQueries(app);
    const fault = injectFault(app, 'deadlock');
    await uow.run(() => layer.write('secret'));
    expect(fault.hits).toBe(1);
    expect(recording.queries.map(({ sql }) => sql)).toEqual(
      Array(2).fill(expect.stringMatching(INSERT)),
    );
    expect(JSON.stringify(recording.queries)).not.toContain('secret');
    expect(await app.get(DatabaseHealthIndicator).pingCheck('db')).toMatchObject({
      db: { status: 'up' },
    });

    const [begun, closing] = [barrier(2), deferred()];
    const running = uow.run(async () => {
      await layer.write('before');
      await begun();
      await closing.promise;
      await layer.write('during shutdown');
    });
    await begun();
    const closed = app.close();
    setImmediate(closing.resolve);
    await Promise.all([running, closed]);
    expect(await stored()).toEqual(['secret', 'before', 'during shutdown']);
  });

  it('is seen through by the retry interceptor and the exception filter', async () => {
    let layer!: Layer;
    @Controller()
    @UseFilters(DatabaseExceptionFilter)
    class Routes {
      @Get('write')
      @RetryTransient()
      async write() {
        await layer.transaction((inner) => inner.write('once'));
      }

      @Get('duplicate')
      duplicate() {
        return layer.run('insert into account values (1, 0)');
      }

      @Get('own-answer')
      ownAnswer() {
        return this.duplicate().catch((cause) => {
          throw new NotFoundException('mine', { cause });
        });
      }

      @Get('invalid')
      invalid() {
        return layer.write(Number.POSITIVE_INFINITY as never);
      }
    }
    const { url, proxy, database } = await prepareDatabase();
    const typeOrm = name in TYPEORM ? typeOrmModules(name as never) : [];
    const module = await Test.createTestingModule({
      imports: [DatabaseModule.forRoot({ url }), ...typeOrm],
      controllers: [Routes],
    }).compile();
    const app = module.createNestApplication({ logger: false });
    onTestFinished(() => app.close());
    await app.listen(0, '127.0.0.1');
    layer = layerOf(name, { app, db: app.get(Database) } as never);
    const get = async (path: string) => {
      const reply = await fetch(`${await app.getUrl()}/${path}`);
      return [reply.status, await reply.text()];
    };

    proxy.inject({ match: INSERT, when: 'before', fault: DEADLOCK });
    expect(await get('write')).toEqual([200, '']);
    proxy.inject({ match: /^commit/i, when: 'after', fault: 'reset' });
    expect(await get('write')).toEqual([500, expect.stringContaining('outcome-unknown')]);
    expect(await database.admin('select text from note')).toHaveLength(2);
    expect(await get('duplicate')).toEqual([409, expect.stringContaining('unique-violation')]);
    expect(await get('own-answer')).toEqual([404, expect.stringContaining('mine')]);
    expect(await get('invalid')).toEqual([400, expect.not.stringMatching(/insert/i)]);
  });
});

describe.each(['TypeORM 1', 'TypeORM 0.3'] as const)('%s', (name) => {
  @Injectable()
  class Notes {
    constructor(@InjectRepository(Note) readonly notes: Repository<Note>) {}

    @Transactional()
    async replace(old: Note, fresh: Note[], afterWrites: () => Promise<unknown>) {
      await this.notes.remove(old);
      for (const note of fresh) note.text += '!';
      await this.notes.save(fresh);
      await afterWrites();
    }
  }

  it('retries with the entities as they were passed', async () => {
    const { app, database, proxy, value } = await startWithLayer(name, {}, { providers: [Notes] });
    const service = app.get(Notes);
    const old = await service.notes.save(service.notes.create({ text: 'old' }));
    const fresh = service.notes.create({ text: 'fresh' });
    const fault = proxy.inject({ match: /^select 'last'/, when: 'before', fault: DEADLOCK });
    let attempts = 0;
    await service.replace(old, [fresh], async () => {
      await value("select 'last'").catch(async (error) => {
        // After a failover, the id of a row that was rolled back can be given out again.
        attempts++;
        void database.admin("insert into note values (?, 'of someone else')", [fresh.id]);
        throw error;
      });
    });
    expect([fault.count, attempts]).toEqual([1, 1]);
    expect(await database.admin('select * from note order by id')).toEqual([
      { id: 2, text: 'of someone else' },
      { id: 3, text: 'fresh!' },
    ]);
    expect([old.id, fresh.id]).toEqual([undefined, 3]);
  });

  it('honours its settings, or refuses them at start-up', async () => {
    const { db, database } = await startApp();
    const start = (options: object) =>
      new TYPEORM[name].DataSource({
        type: 'mysql',
        driver: mysql2Driver(db),
        timezone: '+00:00',
        ...({ connectorPackage: 'mysql2', ...options } as object),
      }).initialize();
    const read = async (options: object) =>
      (
        await (
          await start(options)
        ).query("select date('2024-02-29') as day, count(*) as n, 1.5 as half")
      )[0];
    expect(await read({ database: database.name, charset: 'utf8mb4', poolSize: 3 })).toEqual({
      day: new Date('2024-02-29'),
      n: '1',
      half: '1.5',
    });
    expect(
      await read({ dateStrings: true, bigNumberStrings: false, extra: { decimalNumbers: true } }),
    ).toEqual({ day: '2024-02-29', n: 1, half: 1.5 });

    for (const [option, value] of Object.entries({
      timezone: '+02:00',
      database: 'other',
      charset: 'latin1',
      flags: ['-FOUND_ROWS'],
      ssl: {},
      multipleStatements: true,
      replication: { master: {}, slaves: [] },
    })) {
      expect(await rejection(start({ [option]: value }))).toMatchObject({
        kind: 'config',
        message: expect.stringContaining(option),
      });
    }
  });
});
