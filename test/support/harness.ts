import type { ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { sql } from 'kysely';
import {
  Database,
  type DatabaseEvent,
  type DatabaseEventType,
  DatabaseModule,
  type DatabaseOptions,
  DatabasePool,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { expect, onTestFinished } from 'vitest';
import { createTestDatabase, type TestDatabase } from './database.js';
import { FaultProxy } from './fault-proxy.js';

export interface Schema {
  /** It has no unique key but its own, so a write that is stored twice shows twice. */
  note: { text: string };
  account: { id: number; cents: number };
}

export const DEADLOCK = { errno: 1213, sqlState: '40001', message: 'Deadlock found' };

/** A database with the tables of `Schema` and five accounts of 1,000, behind a fault proxy. */
export async function prepareDatabase(server?: { url: string }) {
  const database = await createTestDatabase(server);
  const proxy = await FaultProxy.start(database);
  onTestFinished(async () => {
    await proxy.close();
    await database.drop();
  });
  await database.admin('create table note (id int auto_increment primary key, text varchar(255))');
  await database.admin('create table account (id int primary key, cents int not null)');
  await database.admin('insert into account values (1,1000),(2,1000),(3,1000),(4,1000),(5,1000)');
  return { database, proxy, url: database.urlVia(proxy) };
}

/** A started Nest app on `prepareDatabase`. All of it is closed when the test ends. */
export async function startApp(
  options: DatabaseOptions = {},
  { server, ...metadata }: ModuleMetadata & { server?: { url: string } } = {},
) {
  const { database, proxy, url } = await prepareDatabase(server);
  const root = DatabaseModule.forRoot({ url, shutdownTimeoutMs: 1_000, ...options });
  const app = await Test.createTestingModule({
    ...metadata,
    imports: [...(metadata.imports ?? []), root],
  }).compile();
  app.useLogger(false);
  const db: Database<Schema> = app.get(Database);
  const pool = app.get(DatabasePool);
  const events: DatabaseEvent[] = [];
  pool.events$.subscribe((event) => events.push(event));
  await app.init();
  // A test may have closed it already, and a second close would run the providers' hooks again.
  const close = app.close.bind(app);
  let closing: Promise<void> | undefined;
  app.close = () => (closing ??= close());
  onTestFinished(() => app.close());

  return {
    app,
    db,
    pool,
    uow: app.get(UnitOfWork),
    database,
    proxy,
    events: <Type extends DatabaseEventType>(type: Type) =>
      events.filter((event) => event.type === type) as unknown as DatabaseEvent<Type>[],
    write: (text: string) => db.insertInto('note').values({ text }).execute(),
    add: (id: number, cents: number) =>
      db
        .updateTable('account')
        .set((e) => ({ cents: e('cents', '+', cents) }))
        .where('id', '=', id)
        .execute(),
    /** Runs SQL through the app, and gives the first cell. */
    value: async (text: string) =>
      Object.values((await sql.raw<object>(text).execute(db)).rows[0] ?? {})[0],
    /** The notes that are committed, read past the app. */
    stored: async (): Promise<string[]> =>
      (await database.admin('select text from note order by id')).map((row) => row.text),
    /** Opens this many connections and leaves them idle. */
    warm: async (count: number) => {
      const all = barrier(count);
      const hold = () =>
        db.connection().execute(async (connection) => {
          await sql`select 1`.execute(connection);
          await all();
        });
      await Promise.all(Array.from({ length: count }, hold));
    },
  };
}

export type Harness = Awaited<ReturnType<typeof startApp>>;

export function deferred<Value = void>() {
  let resolve!: (value: Value) => void;
  const promise = new Promise<Value>((settle) => (resolve = settle));
  return { promise, resolve };
}

/** Each call waits until `count` have been made. */
export function barrier(count: number) {
  const open = deferred();
  return () => {
    if (--count <= 0) open.resolve();
    return open.promise;
  };
}

/** The reason a promise rejects with. It fails the test if the promise resolves. */
export function rejection(promise: Promise<unknown>): Promise<any> {
  return promise.then(
    () => expect.unreachable('it should have rejected'),
    (error) => error,
  );
}

/** The statements that the app's user is running on the server. */
export async function runningStatements(database: TestDatabase): Promise<string[]> {
  return (await database.processes()).flatMap(({ Info }) => Info ?? []);
}

export function untilRunning(database: TestDatabase, pattern: RegExp) {
  return expect
    .poll(async () => (await runningStatements(database)).some((text) => pattern.test(text)))
    .toBe(true);
}

/** Locks an account's row from outside the app. */
export async function lockAccount(database: TestDatabase, id: number) {
  const session = await database.session();
  await session.query('begin');
  await session.query('select * from account where id = ? for update', [id]);
  return { session, release: () => session.query('rollback') };
}

/** A rival that holds account 2 and has written more, so the server picks the app as the victim. */
export async function prepareDeadlock(database: TestDatabase) {
  const { session, release } = await lockAccount(database, 2);
  await session.query(`insert into note (text) values ${Array(30).fill("('rival')").join()}`);
  return {
    /** Call it once the app holds account 1. The app's next write to account 2 deadlocks. */
    spring: async () => {
      await untilRunning(database, /account/);
      await session.query('select * from account where id = 1 for update');
      await release();
    },
  };
}
