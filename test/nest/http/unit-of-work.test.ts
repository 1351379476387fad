import {
  type CallHandler,
  Controller,
  type ExecutionContext,
  NotFoundException,
  Sse,
  UseInterceptors,
} from '@nestjs/common';
import {
  type Database,
  DatabaseConfigError,
  DatabaseModule,
  getDatabaseToken,
  RetryInterceptor,
  TransactionClosedError,
  UnitOfWork,
  UnitOfWorkInterceptor,
} from 'nestjs-steady-mysql';
import { concat, defer, NEVER, of, race } from 'rxjs';
import { describe, expect, it } from 'vitest';
import {
  barrier,
  DEADLOCK,
  deferred,
  prepareDatabase,
  rejection,
  type Schema,
} from '../../support/harness.js';
import { route } from './routes.js';
import { closed, PLATFORMS, serve } from './serve.js';

const interceptors = [UnitOfWorkInterceptor];

describe.each(PLATFORMS)('UnitOfWorkInterceptor on %s', (platform) => {
  it('commits before the response is written', async () => {
    const { handler, controllers } = route();
    const { post, write, proxy, stored } = await serve(platform, { controllers, interceptors });
    const commit = proxy.inject({ match: /^commit/, when: 'before', fault: 'hold' });
    handler.mockImplementation(() => write('a').then(() => ({ done: true })));

    const answer = post('/');
    await commit.fired;
    expect(await stored()).toEqual([]);
    const reply = handler.mock.calls[0]![1];
    expect((reply.raw ?? reply).headersSent).toBe(false);
    commit.release();

    expect(await (await answer).json()).toEqual({ done: true });
    expect(await stored()).toEqual(['a']);
  });

  it.each(['by class', 'globally', 'through app.get'])('rolls back, bound %s', async (way) => {
    const { handler, controllers } = route(
      ...(way === 'by class' ? [UseInterceptors(UnitOfWorkInterceptor)] : []),
    );
    const { post, write, stored } = await serve(platform, {
      controllers,
      interceptors: way === 'globally' ? interceptors : [],
      prepare: (app) => {
        if (way === 'through app.get') app.useGlobalInterceptors(app.get(UnitOfWorkInterceptor));
      },
    });
    handler.mockImplementation(async () => {
      await write('a');
      throw new NotFoundException();
    });
    expect((await post('/')).status).toBe(404);
    expect(await stored()).toEqual([]);
  });

  it('answers a failed COMMIT with an error, and does not retry the handler', async () => {
    const { handler, controllers } = route();
    const { get, write, proxy, stored } = await serve(platform, { controllers, interceptors });
    proxy.inject({ match: /^commit/, when: 'before', fault: DEADLOCK });
    handler.mockImplementation(() => write('a').then(() => 'done'));
    expect((await get('/')).status).toBe(503);
    expect(handler).toHaveBeenCalledOnce();
    expect(await stored()).toEqual([]);
  });

  it('lets the handler finish and commit once when the client aborts', async () => {
    const { handler, controllers } = route();
    const app = await serve(platform, { controllers, interceptors });
    const client = new AbortController();
    handler.mockImplementation(async (_, reply) => {
      await app.write('a');
      client.abort();
      await closed(reply);
      await app.write('b');
    });
    await rejection(app.post('/', {}, { signal: client.signal }));
    await expect.poll(() => app.outcomes).toEqual(['committed']);
    expect(await app.stored()).toEqual(['a', 'b']);
    expect(app.pool.stats().inUse).toBe(0);
  });

  it('rolls back when an outer interceptor gives up', async () => {
    const [giveUp, resume] = [deferred<string>(), deferred()];
    class Impatient {
      intercept = (_: ExecutionContext, next: CallHandler) => race(next.handle(), giveUp.promise);
    }
    const { handler, controllers } = route();
    const app = await serve(platform, { controllers, interceptors: [Impatient, ...interceptors] });
    const late = deferred<unknown>();
    handler.mockImplementation(async () => {
      await app.write('a');
      giveUp.resolve('too slow');
      await resume.promise;
      late.resolve(await rejection(app.write('b')));
    });

    expect(await (await app.post('/')).text()).toBe('too slow');
    await expect.poll(() => app.outcomes).toEqual(['rolled-back']);
    resume.resolve();

    expect(await late.promise).toBeInstanceOf(TransactionClosedError);
    expect(await app.stored()).toEqual([]);
    expect(app.pool.stats().inUse).toBe(0);
  });

  it('covers an Observable to its end, and ends one that outlasts timeoutMs', async () => {
    const hasty = UnitOfWorkInterceptor.with({ timeoutMs: 20 });
    const [whole, endless] = [route(), route()];
    const app = await serve(platform, { controllers: whole.controllers, interceptors });
    const other = await serve(platform, {
      controllers: endless.controllers,
      interceptors: [hasty],
    });
    const failing = defer(() => app.write('a').then(() => Promise.reject(new NotFoundException())));
    whole.handler.mockReturnValue(concat(of('early'), failing));
    endless.handler.mockReturnValue(NEVER);

    expect((await app.post('/')).status).toBe(404);
    expect(await app.stored()).toEqual([]);
    expect((await other.post('/')).status).toBe(504);
  });

  it('keeps concurrent requests apart', async () => {
    const { handler, controllers } = route();
    const app = await serve(platform, { controllers, interceptors });
    const all = barrier(200);
    handler.mockImplementation(async ({ body: { id } }) => {
      await all();
      await app.write(String(id));
      if (id % 2) throw new NotFoundException();
    });
    const ids = Array.from({ length: 200 }, (_, id) => id);
    await Promise.all(ids.map((id) => app.post('/', { id })));
    const stored = (await app.stored()).map(Number).sort((a, b) => a - b);
    expect(stored).toEqual(ids.filter((id) => id % 2 === 0));
  });

  it('works on a named database, with options', async () => {
    const reports = await prepareDatabase();
    const { handler, controllers } = route(
      UseInterceptors(UnitOfWorkInterceptor.with({ database: 'reports', readOnly: true })),
    );
    const imports = [DatabaseModule.forRoot({ name: 'reports', url: reports.url })];
    const { app, post, write, stored } = await serve(platform, { controllers, imports });
    const named: Database<Schema> = app.get(getDatabaseToken('reports'));
    handler.mockImplementation(async () => {
      await write('outside the unit');
      return (await rejection(named.insertInto('note').values({ text: 'a' }).execute())).kind;
    });
    await post('/');
    expect(await handler.mock.results[0]!.value).toBe('read-only');
    expect(await stored()).toEqual(['outside the unit']);
  });

  it('passes server-sent events through as they come', async () => {
    @Controller()
    class Events {
      constructor(private readonly uow: UnitOfWork) {}

      @Sse()
      events() {
        return concat(of({ data: { inUnit: this.uow.isActive } }), NEVER);
      }
    }
    const { get } = await serve(platform, {
      controllers: [Events],
      interceptors: [RetryInterceptor, ...interceptors],
    });
    let text = '';
    for await (const chunk of (await get('/')).body!) {
      if ((text += Buffer.from(chunk).toString()).includes('}')) break;
    }
    expect(text).toContain('{"inUnit":false}');
  });
});

it.each([
  [{ retry: false }, /use @RetryTransient/],
  [{ idempotencyKey: 'one for all' }, /@Transactional/],
  [{ readonly: true }, /did you mean "readOnly"/],
  ['reports', /takes an object/],
])('UnitOfWorkInterceptor.with refuses %j', (options, message) => {
  const bind = () => UnitOfWorkInterceptor.with(options as never);
  expect(bind).toThrow(DatabaseConfigError);
  expect(bind).toThrow(message);
});
