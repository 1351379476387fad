import { Controller, Get, Res, UseInterceptors } from '@nestjs/common';
import { sql } from 'kysely';
import {
  Database,
  DatabaseModule,
  getDatabaseToken,
  QueryTimingInterceptor,
  RetryTransient,
  UnitOfWorkInterceptor,
} from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { barrier, prepareDatabase } from '../../support/harness.js';
import { route } from './routes.js';
import { PLATFORMS, serve } from './serve.js';

const interceptors = [QueryTimingInterceptor];
const countOf = (response: Response) => response.headers.get('x-db-query-count');

describe.each(PLATFORMS)('QueryTimingInterceptor on %s', (platform) => {
  it('reports count and time, after an existing Server-Timing, also if bound twice', async () => {
    const { handler, controllers } = route(UseInterceptors(QueryTimingInterceptor));
    const { get, read, pool } = await serve(platform, { controllers, interceptors });
    let totalMs = 0;
    pool.on('query', ({ durationMs }) => (totalMs += durationMs));
    handler.mockImplementation(async (_, reply) => {
      reply.header('Server-Timing', 'cache;dur=2');
      await read();
      await read();
    });
    expect(Object.fromEntries((await get('/')).headers)).toMatchObject({
      'x-db-query-count': '2',
      'x-db-query-time': totalMs.toFixed(1),
      'server-timing': `cache;dur=2, db;dur=${totalMs.toFixed(1)}`,
    });
  });

  it('keeps requests apart that share one connection', async () => {
    const { handler, controllers } = route();
    const app = await serve(platform, { controllers, interceptors, options: { pool: { max: 1 } } });
    const all = barrier(4);
    handler.mockImplementation(async ({ body }) => {
      await all();
      for (let done = 0; done < body.count; done++) await app.read();
    });
    const responses = await Promise.all([0, 1, 2, 5].map((count) => app.post('/', { count })));
    expect(responses.map(countOf)).toEqual(['0', '1', '2', '5']);
  });

  it('counts retries and every database, on an error reply too', async () => {
    const other = await prepareDatabase();
    const { handler, controllers } = route(RetryTransient({ maxAttempts: 2 }));
    const { app, get, read, failReads } = await serve(platform, {
      controllers,
      imports: [DatabaseModule.forRoot({ name: 'other', url: other.url })],
      interceptors: [UnitOfWorkInterceptor, ...interceptors],
    });
    failReads(2);
    handler.mockImplementation(async () => {
      await sql`select 1`.execute(app.get<Database<unknown>>(getDatabaseToken('other')));
      await read();
    });
    const response = await get('/');
    expect([response.status, countOf(response)]).toEqual([503, '4']);
  });

  it('covers a handler that replies by itself', async () => {
    @Controller()
    class Direct {
      constructor(private readonly db: Database<unknown>) {}

      @Get()
      async answer(@Res() reply: any) {
        await sql`select 1`.execute(this.db);
        reply.send('sent');
      }
    }
    const { get } = await serve(platform, {
      controllers: [Direct],
      prepare: (app) => app.useGlobalInterceptors(app.get(QueryTimingInterceptor)),
    });
    expect(countOf(await get('/'))).toBe('1');
  });

  it('adds nothing unless it is bound', async () => {
    const { get } = await serve(platform, { controllers: route().controllers });
    expect(countOf(await get('/'))).toBeNull();
  });
});
