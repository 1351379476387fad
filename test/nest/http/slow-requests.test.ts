import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { RetryInterceptor, UnitOfWorkInterceptor } from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { deferred } from '../../support/harness.js';
import { route } from './routes.js';
import { type Platform, PLATFORMS, serve } from './serve.js';

const TIMEOUT_MS = 400;
const forever = () => new Promise(() => {});

async function start(platform: Platform, interceptors: any[] = [UnitOfWorkInterceptor]) {
  const { handler, controllers } = route();
  const app = await serve(platform, {
    controllers,
    interceptors,
    options: { transactions: { timeoutMs: TIMEOUT_MS } },
    prepare: (nest) =>
      nest
        .getHttpAdapter()
        .getInstance()
        .addContentTypeParser?.('text/csv', (_: unknown, __: unknown, done: any) => done(null)),
  });
  /** Sends "a" at once, and "b" when `pause` has resolved. */
  const upload = (pause: () => Promise<unknown>) => {
    async function* body() {
      yield Buffer.from('a');
      await pause();
      yield Buffer.from('b');
    }
    const headers = { 'content-type': 'text/csv' };
    return app.post('/', {}, { headers, body: body(), duplex: 'half' } as any);
  };
  return { ...app, handler, upload };
}

describe.each(PLATFORMS)("the request's time limit on %s", (platform) => {
  it.each([
    ['one interceptor', [UnitOfWorkInterceptor]],
    [
      'a joined one',
      [UnitOfWorkInterceptor, UnitOfWorkInterceptor.with({ timeoutMs: TIMEOUT_MS })],
    ],
  ])('does not count a slow upload, under %s', async (_, interceptors) => {
    const { handler, upload, write, stored } = await start(platform, interceptors);
    const entered = deferred();
    handler.mockImplementation(async (request) => {
      entered.resolve();
      await write(await text(request.raw ?? request));
    });
    const response = await upload(() => entered.promise.then(() => sleep(TIMEOUT_MS + 100)));
    expect([response.ok, await stored()]).toEqual([true, ['ab']]);
  });

  it('runs from the first statement, from the end of an upload, and without a body', async () => {
    const { handler, upload, get, write, stored } = await start(platform);
    const [entered, answered] = [deferred(), deferred()];
    handler.mockImplementation(async (request) => {
      entered.resolve();
      await text(request.raw ?? request).then(forever);
    });
    expect((await upload(() => entered.promise)).status).toBe(504);

    handler.mockImplementation(forever);
    expect((await get('/')).status).toBe(504);

    handler.mockImplementation(() => write('holds a lock').then(forever));
    expect((await upload(() => answered.promise)).status).toBe(504);
    answered.resolve();
    expect(await stored()).toEqual([]);
  });
});

it('counts one network fault under ten parallel reads as one retry of the request', async () => {
  const { handler, controllers } = route();
  const { get, read, proxy } = await serve('express', {
    controllers,
    interceptors: [RetryInterceptor],
    options: { pool: { max: 10 } },
  });
  const lost = proxy.inject({ match: /from `account`/, when: 'before', fault: 'hold', times: 10 });
  handler.mockImplementation(
    async () => (await Promise.all(Array.from({ length: 10 }, read))).length,
  );

  const answer = get('/');
  await expect.poll(() => lost.count, { timeout: 10_000 }).toBe(10);
  proxy.resetAll();

  const response = await answer;
  expect([response.status, await response.text()]).toEqual([200, '10']);
  expect(handler).toHaveBeenCalledOnce();
});
