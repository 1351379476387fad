import { type MiddlewareConsumer, Module } from '@nestjs/common';
import { sql } from 'kysely';
import {
  ConnectionError,
  IdempotencyConflictError,
  InvalidInputError,
  OutcomeUnknownError,
  PoolClosedError,
  PoolOverloadError,
  QueryTimeoutError,
  TransactionAbortedError,
  TransactionTimeoutError,
} from 'nestjs-steady-mysql';
import { StaleVersionError } from 'nestjs-steady-mysql/data';
import { describe, expect, it } from 'vitest';
import { lockAccount } from '../../support/harness.js';
import { route } from './routes.js';
import { PLATFORMS, serve } from './serve.js';

describe.each(PLATFORMS)('DatabaseExceptionFilter on %s', (platform) => {
  async function start(options = {}) {
    const { handler, controllers } = route();
    const app = await serve(platform, { controllers, options });
    const answerTo = async (work: (request: any, reply: any) => unknown) => {
      handler.mockImplementation(work);
      const response = await app.post('/');
      const body: any = await response.json();
      expect(body.statusCode).toBe(response.status);
      return { ...body, retryAfter: response.headers.get('retry-after') };
    };
    return { ...app, answerTo, run: (text: string) => sql.raw(text).execute(app.db) };
  }

  it('answers conflicts with 409, and quotes nothing', async () => {
    const { answerTo, run, uow, database, logger } = await start();
    await database.admin('create table card (id int, foreign key (id) references account (id))');
    await database.admin('insert into account values (4711, 0)');
    await lockAccount(database, 1);

    const answers = [
      await answerTo(() => run('insert into account values (4711, 0)')),
      await answerTo(() => run('insert into card values (4712)')),
      await answerTo(() =>
        uow.run(() => run('delete from account where id = 1'), { lockTimeoutMs: 1 }),
      ),
    ];

    expect(answers).toMatchObject(
      ['unique-violation', 'foreign-key-violation', 'lock-timeout'].map((kind) => ({
        statusCode: 409,
        kind,
        retryAfter: null,
      })),
    );
    expect(JSON.stringify(answers)).not.toMatch(/471|account|card/);
    expect(logger.error).not.toHaveBeenCalled();
  });

  it('maps the other kinds', async () => {
    const { answerTo } = await start();
    const cases = [
      [new IdempotencyConflictError('secret'), 409],
      [new StaleVersionError('secret'), 409],
      [new InvalidInputError('limit must be a number.'), 400],
      [new PoolOverloadError('secret'), 503],
      [new PoolClosedError('secret'), 503],
      [new ConnectionError('Access denied for secret', { errno: 1045 }), 503],
      [new ConnectionError('secret', { errno: 1153 }), 500],
      [new QueryTimeoutError('secret'), 504],
      [new TransactionTimeoutError(1), 504],
      [new TransactionAbortedError('secret', new Error('secret')), 500],
    ] as const;
    for (const [error, statusCode] of cases) {
      const answer = await answerTo(() => Promise.reject(error));
      expect(answer).toMatchObject({ statusCode, retryAfter: statusCode === 503 ? '1' : null });
      expect(JSON.stringify(answer)).not.toContain('secret');
    }
  });

  it('maps an aborted transaction by its cause', async () => {
    const { answerTo, uow, read, failReads } = await start({ retry: false });
    failReads();
    const answer = await answerTo(() => uow.run(() => read().catch(read)));
    expect(answer).toMatchObject({ statusCode: 503, kind: 'deadlock', retryAfter: '1' });
  });

  it('answers an outage with 503, and logs no line for each request', async () => {
    const app = await start({ lazyConnect: true, pool: { min: 0, acquireTimeoutMs: 50 } });
    app.proxy.setMode('refuse');
    for (let request = 0; request < 4; request++) {
      const answer = await app.answerTo(app.read);
      expect(answer).toMatchObject({ statusCode: 503, retryAfter: '1' });
      expect(JSON.stringify(answer)).not.toContain('127.0.0.1');
    }
    expect(app.logger.error.mock.calls.length).toBeLessThanOrEqual(1);
  });

  it('gives an unknown outcome a body of its own', async () => {
    const { answerTo, uow, write, proxy } = await start();
    const loseCommit = () => proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
    const unknown = { statusCode: 500, error: 'Outcome Unknown', kind: 'outcome-unknown' };
    loseCommit();
    expect(await answerTo(() => uow.run(() => write('a')))).toEqual({
      ...unknown,
      message: expect.stringContaining('may or may not'),
      retryAfter: null,
    });

    const commitId = 'ab'.repeat(16);
    const error = new OutcomeUnknownError('COMMIT got no answer', { commitId });
    expect(await answerTo(() => Promise.reject(error))).toMatchObject({ ...unknown, commitId });
  });

  it('logs a 500 with its caller and without its values', async () => {
    const { answerTo, run, logger } = await start();
    const answer = await answerTo(async function brokenHandler(_, reply) {
      reply.header('content-type', 'text/csv');
      await run("selec 'secret\n    at secret'");
    });
    expect(answer).toMatchObject({ statusCode: 500, kind: 'internal' });
    expect(logger.error).toHaveBeenCalledOnce();
    const [line, stack] = logger.error.mock.calls[0]!;
    expect(line).toBe('QueryError ER_PARSE_ERROR');
    expect(stack).toContain('brokenHandler');
    expect(JSON.stringify([answer, line, stack])).not.toContain('secret');
  });

  it('answers for middleware too', async () => {
    @Module({})
    class Guarded {
      configure(consumer: MiddlewareConsumer) {
        consumer.apply(() => Promise.reject(new PoolOverloadError('busy'))).forRoutes('/');
      }
    }
    const { controllers } = route();
    const response = await (await serve(platform, { controllers, imports: [Guarded] })).get('/');
    expect(response.headers.get('retry-after')).toBe('1');
    expect(await response.json()).toMatchObject({ statusCode: 503, kind: 'pool-overload' });
  });
});
