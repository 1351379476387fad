import { Injectable, Module, type ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { sql } from 'kysely';
import {
  ConnectionError,
  Database,
  DatabaseConfigError,
  DatabaseModule,
  DatabasePool,
  getDatabasePoolToken,
  InjectDatabase,
  InjectUnitOfWork,
  Transactional,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { prepareDatabase, rejection, type Schema } from '../../support/harness.js';

async function compile(metadata: ModuleMetadata) {
  const app = await Test.createTestingModule(metadata).compile();
  app.useLogger(false);
  onTestFinished(() => app.close().catch(() => {}));
  return app;
}

it.each(['useFactory', 'useClass', 'useExisting'] as const)(
  'takes its options by %s',
  async (source) => {
    const { url } = await prepareDatabase();
    @Injectable()
    class Config {
      createDatabaseOptions = async () => ({ url, pool: { max: '3' } });
    }
    @Module({ providers: [Config], exports: [Config] })
    class ConfigModule {}
    const options = {
      useFactory: {
        imports: [ConfigModule],
        inject: [Config],
        useFactory: (config: Config) => config.createDatabaseOptions(),
      },
      useClass: { useClass: Config },
      useExisting: { imports: [ConfigModule], useExisting: Config },
    }[source];

    const app = await (await compile({ imports: [DatabaseModule.forRootAsync(options)] })).init();
    expect(app.get(DatabasePool).stats()).toMatchObject({ max: 3, idle: 1 });
  },
);

it('keeps named databases apart, and closes them all', async () => {
  const [main, reports] = [await prepareDatabase(), await prepareDatabase()];
  @Injectable()
  class Both {
    constructor(
      readonly db: Database<Schema>,
      readonly uow: UnitOfWork,
      @InjectDatabase('reports') readonly reports: Database<Schema>,
      @InjectUnitOfWork('reports') readonly reportsUow: UnitOfWork,
    ) {}

    @Transactional({ database: 'reports' })
    async write() {
      for (const db of [this.db, this.reports])
        await db.insertInto('note').values({ text: 'a' }).execute();
      this.reportsUow.setRollbackOnly();
      return this.uow.isActive;
    }
  }
  const app = await compile({
    imports: [
      DatabaseModule.forRoot({ url: main.url }),
      DatabaseModule.forRoot({ name: 'reports', url: reports.url }),
    ],
    providers: [Both],
  });
  await app.init();

  expect(await app.get(Both).write()).toBe(false);
  expect(await main.database.admin('select 1 from note')).toHaveLength(1);
  expect(await reports.database.admin('select 1 from note')).toHaveLength(0);
  expect(app.get<DatabasePool>(getDatabasePoolToken('reports')).name).toBe('reports');
  await app.close();
  await expect.poll(() => main.proxy.connections + reports.proxy.connections).toBe(0);
});

it('is seen only by its importers with isGlobal false', async () => {
  const { url } = await prepareDatabase();
  @Injectable()
  class Needy {
    constructor(readonly db: Database<Schema>) {}
  }
  @Module({ providers: [Needy] })
  class Feature {}
  await compile({ imports: [DatabaseModule.forRoot({ url }), Feature] });
  await expect(
    compile({ imports: [DatabaseModule.forRoot({ url, isGlobal: false }), Feature] }),
  ).rejects.toThrow(/can't resolve/);
});

it('refuses a registration that is wrong', async () => {
  const { url } = await prepareDatabase();
  expect(() => DatabaseModule.forRootAsync({})).toThrow(/exactly one/);
  expect(() => DatabaseModule.forRootAsync({ useFactory: {}, injects: [] } as never)).toThrow(
    /useFactory must be a function[^]*did you mean "inject"/,
  );
  expect(() => DatabaseModule.forRoot({ url, name: '' })).toThrow(DatabaseConfigError);
  await expect(compile({ imports: [DatabaseModule.forRoot({ url: undefined })] })).rejects.toThrow(
    /url/,
  );
  const twice = await compile({
    imports: [DatabaseModule.forRoot({ url }), DatabaseModule.forRoot({ url })],
  });
  await expect(twice.init()).rejects.toThrow(/registered twice/);
});

describe('start-up', () => {
  it('waits for a database that is still booting, longer than a caller would', async () => {
    const { url, proxy } = await prepareDatabase();
    proxy.setMode('refuse');
    const app = await compile({
      imports: [DatabaseModule.forRoot({ url, pool: { acquireTimeoutMs: 50 } })],
    });
    const starting = app.init();
    await expect.poll(() => app.get(DatabasePool).stats().timeouts).toBeGreaterThan(1);
    proxy.heal();
    await starting;
    expect(app.get(DatabasePool).stats().opened).toBe(1);
  });

  it('gives up at startupTimeoutMs with the cause, unless it is lazy', async () => {
    const { url, proxy } = await prepareDatabase();
    proxy.setMode('refuse');
    const eager = await compile({
      imports: [DatabaseModule.forRoot({ url, startupTimeoutMs: 1_000 })],
    });
    await expect(eager.init()).rejects.toThrow(/within 1000 ms.*Cannot connect/);

    const lazy = await (
      await compile({ imports: [DatabaseModule.forRoot({ url, lazyConnect: true })] })
    ).init();
    proxy.heal();
    expect((await sql`select 1`.execute(lazy.get(Database))).rows).toHaveLength(1);
  });

  it.each([
    { connection: { password: 'wrong-s3cret' }, errno: 1045 },
    { connection: { database: 'missing' }, errno: 1044 },
  ])(
    'fails at the first attempt on errno $errno, without the password',
    async ({ connection, errno }) => {
      const { url, proxy, database } = await prepareDatabase();
      const app = await compile({ imports: [DatabaseModule.forRoot({ url, connection })] });
      const error = await rejection(app.init());
      expect(error).toBeInstanceOf(ConnectionError);
      expect([error.errno, proxy.accepted]).toEqual([errno, 1]);
      expect(JSON.stringify([error, error.stack])).not.toMatch(
        new RegExp(`wrong-s3cret|${database.password}`),
      );
    },
  );
});
