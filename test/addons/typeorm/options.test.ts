import { Injectable, Logger } from '@nestjs/common';
import { getDataSourceToken, getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import { DatabasePool, getUnitOfWorkToken, UnitOfWork } from 'nestjs-steady-mysql';
import { TypeOrmDatabaseModule } from 'nestjs-steady-mysql/typeorm';
import { DataSource, EntitySchema } from 'typeorm';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { databaseOptionsFor } from '../../../lib/addons/typeorm/database-options.js';
import { resolveSettings } from '../../../lib/config/resolve-settings.js';
import { canStartServers, createTestDatabase, startPrivateServer } from '../../support/database.js';
import { rejection, startApp } from '../../support/harness.js';
import { TYPEORM } from '../mysql2/layers.js';
import { fail, startModules, VERSIONS } from './shop.js';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

async function newDatabase(server?: { url: string }) {
  const database = await createTestDatabase(server);
  onTestFinished(() => database.drop());
  return database;
}

const OPTION_SETS = [
  {},
  { timezone: 'Z', charset: 'utf8mb4', poolSize: 3 },
  { timezone: '+08:00', charset: 'utf8mb4_bin', dateStrings: ['DATE'] },
  { timezone: 'Asia/Seoul', bigNumberStrings: false, ssl: false },
  { isolationLevel: 'READ COMMITTED', ssl: null, socketPath: '', multipleStatements: false },
  { extra: { timezone: '-03:00', decimalNumbers: true, max: 5, queueLimit: 0, maxIdle: 2 } },
];

const SESSION = `select @@time_zone as zone, @@collation_connection as collation, 1.5 as half,
  count(*) as count, date('2024-02-29') as day from moment`;

describe.runIf(canStartServers)('on a server at +08:00, in a process in New York', () => {
  it("reads and stores what TypeORM's own pool does", { timeout: 180_000 }, async () => {
    const server = await startPrivateServer({ args: ['--default-time-zone=+08:00'] });
    onTestFinished(() => server.stop());
    vi.stubEnv('TZ', 'America/New_York');
    vi.spyOn(console, 'error').mockImplementation(() => {});
    const database = await newDatabase(server);
    const { url } = database;
    await database.admin(
      'create table moment (id int primary key, at datetime, stamp timestamp null)',
    );
    await database.admin("insert into moment values (1, '2024-07-01 12:00', '2024-07-01 12:00')");

    async function observe(dataSource: DataSource) {
      const date = new Date('2025-01-02T03:04:05Z');
      await dataSource.query('replace into moment values (2, ?, ?)', [date, date]);
      return [
        await dataSource.query(SESSION),
        await dataSource.query('select * from moment'),
        await database.admin(
          'select cast(at as char) as at, unix_timestamp(stamp) as stamp from moment',
        ),
      ];
    }
    for (const version of VERSIONS) {
      const create = async (options: any) => new TYPEORM[version].DataSource(options);
      for (const set of OPTION_SETS as any[]) {
        const extra = { allowPublicKeyRetrieval: true, ...set.extra };
        const options = { type: 'mysql', url, connectorPackage: 'mysql2', ...set, extra };
        const stock = await (await create(options)).initialize();
        const expected = await observe(stock);
        await stock.destroy();
        const root = TypeOrmDatabaseModule.forRootAsync({
          useFactory: () => options,
          dataSourceFactory: create,
        });
        const app = await startModules({ imports: [root] });
        expect(await observe(app.get(DataSource)), JSON.stringify(set)).toEqual(expected);
        await app.close();
      }
    }
  });
});

it("sets the session's zone apart from the driver's", async () => {
  const { value } = await startApp({ connection: { timezone: 'Z', sessionTimezone: '+02:00' } });
  expect(await value('select from_unixtime(86400)')).toEqual(new Date('1970-01-02T02:00Z'));
  const connection = { host: 'db', sessionTimezone: 'local' };
  expect(() => resolveSettings({ connection })).toThrow("must be 'server'");
});

it('keeps the meaning of ssl, and warns of keys that have no effect', async () => {
  const warnings: string[] = [];
  const settingsFor = async (options: object) =>
    resolveSettings(
      await databaseOptionsFor({ type: 'mysql', ...options }, (text) => warnings.push(text)),
    );
  const ssl = async (options: object) => (await settingsFor(options)).endpoints[0].ssl;
  expect(await ssl({ ssl: { ca: undefined, require: true } })).toEqual({
    rejectUnauthorized: true,
    verifyIdentity: false,
  });
  expect(await ssl({ ssl: { verifyIdentity: true } })).toMatchObject({ verifyIdentity: true });
  expect(await ssl({ extra: { ssl: { rejectUnauthorized: false } } })).toMatchObject({
    rejectUnauthorized: false,
  });
  expect((await ssl({ ssl: 'Amazon RDS' }))!.ca).not.toHaveLength(0);
  const { pool, endpoints } = await settingsFor({
    port: NaN,
    poolSize: 5,
    extra: { connectionLimit: '7', poolSize: 9 },
    steady: { pool: { min: 2 } },
  });
  expect([pool.min, pool.max, endpoints[0].port]).toEqual([2, 7, 3306]);
  expect(warnings.map((text) => text.split(' ')[0])).toEqual(['ssl.require', 'extra.poolSize']);
});

it.each([
  [{ multipleStatements: true }, 'query() call of its own'],
  [{ extra: { namedPlaceholders: true } }, 'use ? in query()'],
  [{ replication: { master: {}, slaves: [] } }, 'steady.replicas'],
  [{ type: 'postgres' }, "'mysql' or 'mariadb'"],
  [{ charset: 'klingon' }, 'charset'],
])('refuses %j without a retry', async (options, advice) => {
  const retried = vi.spyOn(Logger.prototype, 'error');
  const root = TypeOrmDatabaseModule.forRoot({ type: 'mysql', ...options } as never);
  expect((await rejection(startModules({ imports: [root] }))).message).toContain(advice);
  expect(retried).not.toHaveBeenCalled();
});

describe.each(VERSIONS)('%s', (version) => {
  const create = async (options: any) => new TYPEORM[version].DataSource(options);
  const extra = { allowPublicKeyRetrieval: true };
  const start = async (options: object, dataSourceFactory = create) => {
    const useFactory = () => ({ type: 'mysql' as const, extra, ...options });
    const root = TypeOrmDatabaseModule.forRootAsync({ useFactory, dataSourceFactory });
    return (await startModules({ imports: [root] })).get(DataSource);
  };
  const databaseOf = async (source: DataSource) => (await source.query('select database() d'))[0].d;

  it("gives a copy of the data source's options the database that it names", async () => {
    const [own, other] = [await newDatabase(), await newDatabase()];
    const dataSource = await start({ url: own.url, poolSize: 3 });
    const copy = await (await create({ ...dataSource.options, url: other.url })).initialize();
    onTestFinished(() => copy.destroy());
    expect([await databaseOf(dataSource), await databaseOf(copy)]).toEqual([own.name, other.name]);
    expect((dataSource.driver as any).pool.config.connectionLimit).toBe(3);
  });

  it('refuses a dataSourceFactory that changes the connection', async () => {
    const { host, port, user: username, password, name: database } = await newDatabase();
    const options = { host, port, username, password, database };
    const startWith = (change: object) =>
      start(options, (given) => create({ ...given, ...change }));
    for (const [name, change] of Object.entries({
      database: { database: undefined },
      user: { username: 'reader' },
      port: { port: port + 1 },
      timezone: { extra: { ...extra, timezone: '+08:00' } },
    })) {
      expect((await rejection(startWith(change))).message).toContain(`differs in ${name}.`);
    }
    expect(await databaseOf(await startWith({ dateStrings: true, logging: false }))).toBe(database);
  });

  it('does not connect at start-up with manualInitialization', async () => {
    const [helper, { url, name }] = [await newDatabase(), await newDatabase()];
    await helper.admin(`drop database ${name}`);
    const dataSource = await start({ url, manualInitialization: true });
    await helper.admin(`create database ${name}`);
    expect(await databaseOf(await dataSource.initialize())).toBe(name);
  });
});

it('registers two named data sources, each with its own options and transactions', async () => {
  const [first, second] = [await newDatabase(), await newDatabase()];
  const columns = { id: { type: Number, primary: true } } as const;
  const [Sale, Report] = ['Sale', 'Report'].map((name) => new EntitySchema<any>({ name, columns }));
  const common = { type: 'mysql', autoLoadEntities: true, synchronize: true } as const;
  const asked: unknown[] = [];
  @Injectable()
  class ReportOptions {
    createTypeOrmOptions(name?: string) {
      asked.push(name);
      return { ...common, url: second.url, isolationLevel: 'SERIALIZABLE' as const };
    }
  }
  const { host, port, user: username, password, name: database } = first;
  const app = await startModules({
    imports: [
      TypeOrmDatabaseModule.forRoot({
        ...common,
        host,
        port,
        username,
        password,
        database,
        name: 'sales',
      }),
      TypeOrmDatabaseModule.forRootAsync({ name: 'reports', useClass: ReportOptions }),
      TypeOrmModule.forFeature([Sale!], 'sales'),
      TypeOrmModule.forFeature([Report!], 'reports'),
    ],
  });
  const sales = app.get(getRepositoryToken(Sale!, 'sales'));
  const reports = app.get(getRepositoryToken(Report!, 'reports'));
  const uow = app.get<UnitOfWork>(getUnitOfWorkToken('reports'));
  const work = async () => {
    await Promise.all([sales.save({ id: 1 }), reports.save({ id: 1 })]);
    await uow.run(fail, { isolationLevel: 'serializable' });
  };
  expect((await rejection(uow.run(work))).message).toBe('The work fails.');
  expect([await sales.count(), await reports.count(), asked]).toEqual([1, 0, ['reports']]);
  expect(() => app.get(DatabasePool)).toThrow();
  const dataSource = app.get<DataSource>(getDataSourceToken('reports') as string);
  await app.close();
  expect(dataSource.isInitialized).toBe(false);
});
