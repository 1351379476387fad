import { ApplicationConfig } from '@nestjs/core';
import {
  DatabaseModule,
  DeadlockError,
  RetryTransient,
  UnitOfWorkInterceptor,
} from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { currentContext, type RequestScope } from '../../../lib/transaction/state/context.js';
import { prepareDatabase, startApp } from '../../support/harness.js';
import { route } from './routes.js';
import { PLATFORMS, serve } from './serve.js';

const logging = { repeatedQueryThreshold: 5 };

describe.each(PLATFORMS)('the request scope on %s', (platform) => {
  it('exists by itself once a feature needs it, and is new for each request', async () => {
    const { handler, controllers } = route();
    const { post, write } = await serve(platform, { controllers, options: { logging } });
    handler.mockImplementation(async () => {
      const before = currentContext().request!.hasWritten;
      await write('a');
      const { handler: name, hasWritten } = currentContext().request!;
      return [name, before, hasWritten];
    });
    expect(await (await post('/')).json()).toEqual(['Routes.handle', false, true]);
    expect(await (await post('/')).json()).toEqual(['Routes.handle', false, true]);
  });

  it('is one object through interceptors and retries', async () => {
    const { handler, controllers } = route(RetryTransient());
    const { post } = await serve(platform, { controllers, interceptors: [UnitOfWorkInterceptor] });
    const scopes: (RequestScope | undefined)[] = [];
    handler.mockImplementation(() => {
      if (scopes.push(currentContext().request) < 2)
        throw new DeadlockError('', { transient: true });
    });
    await post('/');
    expect(scopes[0]?.handler).toBe('Routes.handle');
    expect(scopes[1]).toBe(scopes[0]);
  });
});

it('binds no interceptor unless needed, and one however many databases need it', async () => {
  const { url } = await prepareDatabase();
  const bound = async (...args: Parameters<typeof startApp>) =>
    (await startApp(...args)).app.get(ApplicationConfig).getGlobalInterceptors().length;
  const imports = [DatabaseModule.forRoot({ name: 'other', url, logging })];
  expect(await bound()).toBe(0);
  expect(await bound({ replicas: [{ url }] })).toBe(1);
  expect(await bound({ logging }, { imports })).toBe(1);
});
