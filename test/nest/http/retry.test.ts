import { text } from 'node:stream/consumers';
import { Controller, Get, Post, UseInterceptors } from '@nestjs/common';
import {
  DeadlockError,
  RetryInterceptor,
  RetryTransient,
  TransactionClosedError,
  UnitOfWorkInterceptor,
} from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { DEADLOCK, deferred, prepareDeadlock, rejection } from '../../support/harness.js';
import { route } from './routes.js';
import { closed, PLATFORMS, serve } from './serve.js';

const unit = UseInterceptors(UnitOfWorkInterceptor);
const transient = () => new DeadlockError('Deadlock found', { transient: true });

// Of a method's decorators, the first one given here is outermost.
const BINDINGS = {
  alone: () => ({ ...route(RetryTransient()), interceptors: [] }),
  'outside a transaction': () => ({ ...route(RetryTransient(), unit), interceptors: [] }),
  'inside a global transaction': () => ({
    ...route(RetryTransient()),
    interceptors: [UnitOfWorkInterceptor],
  }),
  'inside global retry and transaction': () => ({
    ...route(RetryTransient()),
    interceptors: [RetryInterceptor, UnitOfWorkInterceptor],
  }),
};

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each(Object.entries(BINDINGS))('@RetryTransient %s', (name, bind) => {
    async function start(options = {}) {
      const { handler, ...setup } = bind();
      const app = await serve(platform, { ...setup, options });
      // With no transaction around it, this makes the fault reach the handler's caller.
      const once = <Result>(work: () => Promise<Result>) => app.uow.run(work, { retry: false });
      return { ...app, handler, once };
    }

    it('retries in a fresh transaction after a real deadlock', async () => {
      const { handler, once, post, db, write, stored, database, retries } = await start();
      const deadlock = await prepareDeadlock(database);
      const held = deferred();
      const touch = (id: number) =>
        db.updateTable('account').set({ cents: 0 }).where('id', '=', id).execute();
      handler.mockImplementation(() =>
        once(async () => {
          await write('a');
          await touch(1);
          held.resolve();
          await touch(2);
        }),
      );

      const answer = post('/');
      await held.promise;
      await deadlock.spring();

      expect((await answer).ok).toBe(true);
      expect(await stored()).toEqual(['a']);
      expect(retries).toMatchObject([
        { of: name === 'alone' ? 'request' : 'unit', attempt: 1, error: { kind: 'deadlock' } },
      ]);
    });

    it('gives each retry the original input and a clean reply', async () => {
      const { handler, post } = await start();
      handler.mockImplementation((request, reply) => {
        const run = handler.mock.calls.length;
        const seen = JSON.stringify([request.body, request.query]);
        request.body.items.push('more');
        request.query.page = 'changed';
        request.body = undefined;
        reply.header(`x-run-${run}`, 'yes');
        if (run === 3) return seen;
        reply.header('set-cookie', 'session=rolled-back');
        reply.status(202);
        throw transient();
      });
      const response = await post('/?page=1', { items: ['one'] });
      expect(await response.json()).toEqual([{ items: ['one'] }, { page: '1' }]);
      expect(response.status).toBe(200);
      const left = [...response.headers.keys()].filter((key) => /x-run|cookie/.test(key));
      expect(left).toEqual(['x-run-3']);
    });

    it('shares one budget with the layers inside it', async () => {
      const app = await start({ retry: { maxAttempts: 4, initialDelayMs: 1 } });
      const fault = app.failReads(100);
      app.handler.mockImplementation(() => app.uow.run(app.read));
      expect((await app.post('/')).status).toBe(503);
      expect(fault.count).toBe(4);
    });

    it('does not retry once something is committed', async () => {
      const { handler, post, uow, write, stored } = await start();
      handler.mockImplementation(async () => {
        await uow.run(() => write('a'), { propagation: 'requires-new' });
        throw transient();
      });
      expect((await post('/')).status).toBe(503);
      expect(await stored()).toEqual(['a']);
    });

    it('does not retry what is in doubt, even if the handler hides that', async () => {
      const { handler, post, uow, write, stored, proxy } = await start();
      proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
      handler.mockImplementation(async () => {
        await rejection(uow.run(() => write('a'), { propagation: 'requires-new' }));
        throw transient();
      });
      await post('/');
      expect(await stored()).toEqual(['a']);
    });

    it('refuses a late write from the attempt that failed', async () => {
      const { handler, post, write, stored } = await start();
      const retrying = deferred();
      let lateWrite: Promise<unknown>;
      handler.mockImplementationOnce(() => {
        lateWrite = rejection(retrying.promise.then(() => write('late')));
        throw transient();
      });
      handler.mockImplementationOnce(async () => {
        retrying.resolve();
        expect(await lateWrite).toBeInstanceOf(TransactionClosedError);
      });
      expect((await post('/')).ok).toBe(true);
      expect(await stored()).toEqual([]);
    });

    it('does not retry after headers were sent, and breaks off the reply', async () => {
      const { handler, post } = await start();
      handler.mockImplementation((_, reply) => {
        (reply.raw ?? reply).write('half');
        throw transient();
      });
      await rejection(post('/').then((response) => response.text()));
      expect(handler).toHaveBeenCalledOnce();
    });

    it('does not retry for a client that has gone', async () => {
      const { handler, post, retries } = await start();
      const client = new AbortController();
      handler.mockImplementation(async (_, reply) => {
        client.abort();
        await closed(reply);
        throw transient();
      });
      await rejection(post('/', {}, { signal: client.signal }));
      // The filter's answer marks the end of the request.
      await expect.poll(() => handler.mock.calls[0]![1].statusCode).toBe(503);
      expect(retries).toEqual([]);
    });

    it('does not retry for a client that goes during the pause', async () => {
      const { handler, post, pool } = await start();
      handler.mockRejectedValue(transient());
      pool.on('retry', () => handler.mock.calls[0]![0].socket.destroy());
      await rejection(post('/'));
      await expect.poll(() => handler.mock.calls[0]![1].statusCode).toBe(503);
      expect(handler).toHaveBeenCalledOnce();
    });

    it('does not retry a handler that has consumed the request stream', async () => {
      const { handler, ...setup } = bind();
      const { post } = await serve(platform, {
        ...setup,
        prepare: (app) =>
          app
            .getHttpAdapter()
            .getInstance()
            .addContentTypeParser?.('text/csv', (_: any, __: any, done: any) => done(null)),
      });
      const uploads: string[] = [];
      handler.mockImplementation(async (request) => {
        uploads.push(await text(request.raw ?? request));
        throw transient();
      });
      const response = await post('/', {}, { headers: { 'content-type': 'text/csv' }, body: 'a' });
      expect(response.status).toBe(503);
      expect(uploads).toEqual(['a']);
    });
  });

  it.each([
    ['alone', [RetryInterceptor]],
    ['outside a transaction', [RetryInterceptor, UnitOfWorkInterceptor]],
    ['inside a transaction', [UnitOfWorkInterceptor, RetryInterceptor]],
    ['with options', [RetryInterceptor.with({ maxAttempts: 2 })]],
  ])('RetryInterceptor %s covers safe methods only', async (_, interceptors) => {
    const { handler, controllers } = route();
    const { get } = await serve(platform, { controllers, interceptors });
    const statuses: Record<string, number> = {};
    for (const method of ['GET', 'HEAD', 'OPTIONS', 'POST', 'PUT', 'DELETE']) {
      handler.mockReset().mockRejectedValueOnce(transient());
      statuses[method] = (await get('/', { method })).status;
    }
    expect(statuses).toEqual({
      GET: 200,
      HEAD: 200,
      OPTIONS: 200,
      POST: 503,
      PUT: 503,
      DELETE: 503,
    });
  });

  it('retries a request whose COMMIT lost a conflict, with hooks run once', async () => {
    const { handler, ...setup } = BINDINGS['inside a global transaction']();
    const { post, uow, write, stored, proxy } = await serve(platform, setup);
    proxy.inject({ match: /^commit/, when: 'before', fault: DEADLOCK });
    const hooks: string[] = [];
    handler.mockImplementation(async () => {
      uow.afterCommit(() => hooks.push('commit'));
      uow.afterRollback(() => hooks.push('rollback'));
      await write('a');
    });
    expect((await post('/')).ok).toBe(true);
    expect(handler).toHaveBeenCalledTimes(2);
    expect(await stored()).toEqual(['a']);
    expect(hooks).toEqual(['commit']);
  });

  it('goes by the nearest decorator, and retries no lasting fault', async () => {
    const work = vi.fn();
    @Controller()
    @RetryTransient({ maxAttempts: 2 })
    class Routes {
      @Post('class')
      inherits() {
        work();
      }
      @RetryTransient({ maxAttempts: 3, isTransient: (error) => error instanceof RangeError })
      @Post('method')
      overrides() {
        work();
      }
      @Get('off')
      @RetryTransient(false)
      optsOut() {
        work();
      }
    }
    const { get, post } = await serve(platform, {
      controllers: [Routes],
      interceptors: [RetryInterceptor],
    });
    const runs = async (error: Error, request: () => Promise<unknown>) => {
      work.mockReset().mockImplementation(() => {
        throw error;
      });
      await request();
      return work.mock.calls.length;
    };
    expect(await runs(transient(), () => post('/class'))).toBe(2);
    expect(await runs(transient(), () => post('/method'))).toBe(3);
    expect(await runs(transient(), () => get('/off'))).toBe(1);
    expect(await runs(new RangeError(), () => post('/class'))).toBe(1);
    expect(await runs(new RangeError(), () => post('/method'))).toBe(3);
  });

  it('cuts a pause short at shutdown', async () => {
    const { handler, controllers } = route(RetryTransient({ initialDelayMs: 600_000 }));
    const { app, post, retries } = await serve(platform, { controllers });
    handler.mockRejectedValue(transient());
    const answer = post('/').catch(() => {});
    await expect.poll(() => retries).toHaveLength(1);
    await app.close();
    await answer;
    await expect.poll(() => handler.mock.calls[0]![1].statusCode).toBe(503);
  });
});

it('refuses bad options where they are written', () => {
  expect(() => RetryTransient({ maxAttempt: 3 } as never)).toThrow(/did you mean "maxAttempts"/);
  expect(() => RetryTransient(3 as never)).toThrow(/takes an object/);
  expect(() => RetryTransient({ database: 3 } as never)).toThrow(/database must be/);
});
