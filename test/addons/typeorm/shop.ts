import type { ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { getDataSourceToken } from '@nestjs/typeorm';
import { Database, DatabasePool, UnitOfWork } from 'nestjs-steady-mysql';
import { TypeOrmDatabaseModule } from 'nestjs-steady-mysql/typeorm';
import type { DataSource, EntitySubscriberInterface } from 'typeorm';
import { onTestFinished } from 'vitest';
import { DEADLOCK, prepareDatabase, type Schema } from '../../support/harness.js';
import { TYPEORM } from '../mysql2/layers.js';

export type Version = keyof typeof TYPEORM;
export const VERSIONS = Object.keys(TYPEORM) as Version[];

export const fail = () => Promise.reject(new Error('The work fails.'));

export function entitiesFor(version: Version) {
  const { EntitySchema } = TYPEORM[version];
  const id = { type: Number, primary: true, generated: true } as const;
  return [
    new EntitySchema<any>({ name: 'note', columns: { id, text: { type: String } } }),
    new EntitySchema<any>({
      name: 'account',
      columns: { id: { type: Number, primary: true }, cents: { type: Number } },
    }),
    new EntitySchema<any>({
      name: 'cart',
      columns: {
        id,
        code: { type: String },
        state: { type: String, nullable: true, default: 'open' },
        remark: { type: String, nullable: true },
        version: { type: Number, version: true },
        createdAt: { type: Date, createDate: true },
        deletedAt: { type: Date, deleteDate: true },
      },
      relations: {
        lines: { type: 'one-to-many', target: 'line', inverseSide: 'cart', cascade: true },
      },
    }),
    new EntitySchema<any>({
      name: 'line',
      columns: { id, cartId: { type: Number, nullable: true } },
      relations: { cart: { type: 'many-to-one', target: 'cart' } },
    }),
  ];
}

export async function startModules(metadata: ModuleMetadata) {
  const app = await Test.createTestingModule(metadata).compile();
  app.useLogger(false);
  await app.init();
  const close = app.close.bind(app);
  let closing: Promise<void> | undefined;
  app.close = () => (closing ??= close());
  onTestFinished(() => app.close());
  return app;
}

/** An app on `TypeOrmDatabaseModule`, behind a fault proxy. */
export async function startShop(
  version: Version,
  options: any = {},
  metadata: ModuleMetadata = {},
) {
  const { database, proxy, url } = await prepareDatabase();
  await database.admin(`create table cart (id int auto_increment primary key, code varchar(20) unique,
    state varchar(20) default 'open', remark text, version int, deletedAt datetime(6),
    createdAt datetime(6) default current_timestamp(6))`);
  await database.admin('create table line (id int auto_increment primary key, cartId int)');
  const root = TypeOrmDatabaseModule.forRootAsync({
    useFactory: () => ({
      type: 'mysql',
      url,
      entities: entitiesFor(version),
      ...options,
      steady: { retry: { initialDelayMs: 1 }, ...options.steady },
    }),
    dataSourceFactory: async (given) => new TYPEORM[version].DataSource(given!),
  });
  const app = await startModules({ ...metadata, imports: [root, ...(metadata.imports ?? [])] });
  const dataSource = app.get<DataSource>(getDataSourceToken() as never);
  const db: Database<Schema> = app.get(Database);
  return {
    app,
    database,
    proxy,
    dataSource,
    uow: app.get(UnitOfWork),
    pool: app.get(DatabasePool),
    notes: dataSource.getRepository<any>('note'),
    accounts: dataSource.getRepository<any>('account'),
    carts: dataSource.getRepository<any>('cart'),
    writeByKysely: (text: string) => db.insertInto('note').values({ text }).execute(),
    stored: async (): Promise<string[]> =>
      (await database.admin('select text from note order by id')).map(({ text }) => text),
    /** Gives a statement that deadlocks the first time. */
    deadlockOnce: () => {
      proxy.inject({ match: /^select 'deadlock'/, when: 'before', fault: DEADLOCK });
      return () => dataSource.query("select 'deadlock'");
    },
  };
}

/** Records the events of transactions, and the inserts that each runner's `data` has collected. */
export function listenTo(dataSource: DataSource) {
  const heard: string[] = [];
  const runners = new Set<object>();
  const subscriber: Record<string, unknown> = {
    afterInsert({ queryRunner, entity }: any) {
      runners.add(queryRunner);
      queryRunner.data.inserted.push(entity.text);
    },
  };
  for (const moment of ['before', 'after']) {
    for (const step of ['Start', 'Commit', 'Rollback']) {
      subscriber[`${moment}Transaction${step}`] = ({ queryRunner }: any) => {
        runners.add(queryRunner);
        if (step === 'Start') queryRunner.data = { inserted: [] };
        const state = queryRunner.isTransactionActive ? 'active' : 'ended';
        heard.push(`${moment}${step} ${state} [${queryRunner.data.inserted}]`);
      };
    }
  }
  dataSource.subscribers.push(subscriber as EntitySubscriberInterface);
  return { heard, runners };
}
