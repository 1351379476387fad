import type { INestApplication, ModuleMetadata, NestInterceptor, Type } from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import {
  Database,
  type DatabaseEvent,
  DatabaseExceptionFilter,
  DatabaseModule,
  type DatabaseOptions,
  DatabasePool,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { onTestFinished, vi } from 'vitest';
import { DEADLOCK, prepareDatabase, type Schema } from '../../support/harness.js';

export const PLATFORMS = ['express', 'fastify'] as const;
export type Platform = (typeof PLATFORMS)[number];

interface Setup extends ModuleMetadata {
  options?: DatabaseOptions;
  /** Bound globally, outermost first. */
  interceptors?: Type<NestInterceptor>[];
  prepare?: (app: INestApplication) => void;
}

/** An app with the exception filter, listening on loopback. It is closed when the test ends. */
export async function serve(platform: Platform, setup: Setup) {
  const { options, interceptors = [], prepare, imports = [], providers = [], controllers } = setup;
  const { database, proxy, url } = await prepareDatabase();
  const retry = { initialDelayMs: 1, maxDelayMs: 5 };
  const module = await Test.createTestingModule({
    imports: [...imports, DatabaseModule.forRoot({ url, retry, ...options })],
    controllers,
    providers: [
      ...providers,
      { provide: APP_FILTER, useClass: DatabaseExceptionFilter },
      ...interceptors.map((useClass) => ({ provide: APP_INTERCEPTOR, useClass })),
    ],
  }).compile();
  const adapter =
    platform === 'express'
      ? new ExpressAdapter()
      : new FastifyAdapter({ forceCloseConnections: true });
  const app = module.createNestApplication(adapter, { forceCloseConnections: true });
  const logger = { log: () => {}, warn: vi.fn(), error: vi.fn() };
  app.useLogger(logger);
  prepare?.(app);
  await app.listen(0, '127.0.0.1');
  onTestFinished(() => app.close());

  const address = await app.getUrl();
  const db: Database<Schema> = app.get(Database);
  const pool = app.get(DatabasePool);
  const retries: DatabaseEvent<'retry'>[] = [];
  const outcomes: string[] = [];
  pool.on('retry', (event) => retries.push(event));
  pool.on('unit-end', ({ outcome }) => outcomes.push(outcome));
  const get = (path: string, init?: RequestInit) => fetch(address + path, init);
  return {
    app,
    db,
    pool,
    uow: app.get(UnitOfWork),
    database,
    proxy,
    logger,
    retries,
    outcomes,
    get,
    post: (path: string, body: unknown = {}, init?: RequestInit) =>
      get(path, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify(body),
        ...init,
      }),
    write: (text: string) => db.insertInto('note').values({ text }).execute(),
    read: () => db.selectFrom('account').selectAll().execute(),
    stored: async (): Promise<string[]> =>
      (await database.admin('select text from note order by id')).map((row) => row.text),
    /** The next reads of `account` lose a deadlock. */
    failReads: (times = 1) =>
      proxy.inject({ match: /from `account`/, when: 'before', fault: DEADLOCK, times }),
  };
}

/** Resolves when the server has seen the client go. */
export function closed(reply: any): Promise<void> {
  return new Promise((resolve) => (reply.raw ?? reply).once('close', resolve));
}
