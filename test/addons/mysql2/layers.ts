import { getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import { sql } from 'drizzle-orm';
import { int, mysqlTable, varchar } from 'drizzle-orm/mysql-core';
import { drizzle } from 'drizzle-orm/mysql2';
import createKnex from 'knex';
import { Database, type DatabaseOptions } from 'nestjs-steady-mysql';
import { mysql2Driver, mysql2Pool } from 'nestjs-steady-mysql/mysql2';
import * as typeorm1 from 'typeorm';
import * as typeorm03 from 'typeorm-0.3';
import { type Harness, startApp } from '../../support/harness.js';

/** The same few operations in each query layer. */
export interface Layer {
  write(text: string): Promise<unknown>;
  run(statement: string): Promise<any[]>;
  stream(): Promise<AsyncIterable<unknown>>;
  /** The layer's own transaction. Inside another it is a nested one. */
  transaction(body: (inner: Layer) => Promise<unknown>): Promise<unknown>;
}

export class Note {
  id?: number;
  text!: string;
}

function overTypeOrm(notes: typeorm1.Repository<Note>): Layer {
  return {
    write: (text) => notes.save(notes.create({ text })),
    run: (statement) => notes.query(statement),
    stream: () => notes.createQueryBuilder().stream(),
    transaction: (body) =>
      notes.manager.transaction((manager) => body(overTypeOrm(manager.getRepository(Note)))),
  };
}

const note = mysqlTable('note', { id: int().autoincrement(), text: varchar({ length: 255 }) });

function overDrizzle(orm: Omit<ReturnType<typeof drizzle>, '$client'>): Layer {
  return {
    write: async (text) => orm.insert(note).values({ text }),
    run: async (statement) => (await orm.execute(sql.raw(statement)))[0] as never,
    stream: async () => orm.select().from(note).iterator(),
    transaction: (body) => orm.transaction((tx) => body(overDrizzle(tx))),
  };
}

function overKnex(knex: createKnex.Knex): Layer {
  return {
    write: async (text) => knex('note').insert({ text }),
    run: async (statement) => (await knex.raw(statement))[0],
    stream: async () => knex('note').stream(),
    transaction: (body) => knex.transaction((trx) => body(overKnex(trx))),
  };
}

function overMysql2(target: any, depth = 0): Layer {
  const run = async (...args: unknown[]) => (await target.promise().query(...args))[0];
  return {
    write: (text) => run('insert into note set ?', { text }),
    run,
    stream: async () => target.query('select * from note').stream(),
    transaction: async (body) => {
      const connection = depth ? target.promise() : await target.promise().getConnection();
      await connection.query(depth ? `savepoint s${depth}` : 'begin');
      try {
        await body(overMysql2(connection.connection, depth + 1));
        await connection.query(depth ? `release savepoint s${depth}` : 'commit');
      } catch (error) {
        await connection.query(depth ? `rollback to s${depth}` : 'rollback');
        throw error;
      } finally {
        if (!depth) connection.release();
      }
    },
  };
}

export const TYPEORM = {
  'TypeORM 1': typeorm1,
  'TypeORM 0.3': typeorm03 as never as typeof typeorm1,
};
export const LAYERS = ['TypeORM 1', 'TypeORM 0.3', 'Drizzle', 'Knex', 'mysql2'] as const;
export type LayerName = (typeof LAYERS)[number];

/** TypeORM through `@nestjs/typeorm`, with a repository for `Note`. */
export function typeOrmModules(name: keyof typeof TYPEORM) {
  const { DataSource, EntitySchema } = TYPEORM[name];
  const columns = {
    id: { type: Number, primary: true, generated: true },
    text: { type: String },
  } as const;
  return [
    TypeOrmModule.forRootAsync({
      inject: [Database],
      useFactory: (db: Database<unknown>) => ({
        type: 'mysql',
        driver: mysql2Driver(db),
        connectorPackage: 'mysql2',
        timezone: 'Z',
        entities: [new EntitySchema({ name: 'Note', tableName: 'note', target: Note, columns })],
      }),
      dataSourceFactory: async (options) => new DataSource(options!),
    }),
    TypeOrmModule.forFeature([Note]),
  ];
}

export function layerOf(name: LayerName, { app, db }: Harness): Layer {
  if (name === 'mysql2') return overMysql2(mysql2Pool(db));
  if (name === 'Drizzle') return overDrizzle(drizzle(mysql2Pool(db)));
  if (name === 'Knex')
    return overKnex(createKnex({ client: 'mysql2', connectionPool: mysql2Pool(db) }));
  return overTypeOrm(app.get(getRepositoryToken(Note)));
}

export async function startWithLayer(
  name: LayerName,
  options: DatabaseOptions = {},
  metadata: Parameters<typeof startApp>[1] = {},
) {
  const imports = name in TYPEORM ? typeOrmModules(name as keyof typeof TYPEORM) : [];
  const retry = { initialDelayMs: 1, maxDelayMs: 5 };
  const harness = await startApp(
    { retry, ...options },
    { ...metadata, imports: [...imports, ...(metadata.imports ?? [])] },
  );
  return { ...harness, layer: layerOf(name, harness) };
}

/** This package's error, whatever the layer has wrapped it in. */
export const faultOf = (error: any) => error.driverError ?? (error.kind ? error : error.cause);
