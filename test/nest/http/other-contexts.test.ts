import { type HttpException, Injectable, UseFilters, UseInterceptors } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import {
  DatabaseExceptionFilter,
  DeadlockError,
  QueryTimingInterceptor,
  RetryInterceptor,
  RetryTransient,
  UniqueViolationError,
  UnitOfWorkInterceptor,
} from 'nestjs-steady-mysql';
import { lastValueFrom } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { rejection, startApp } from '../../support/harness.js';

const DEFAULTS = [undefined, undefined, undefined, undefined, undefined] as const;

// Nest's GraphQL package calls resolvers this way; the other two pass the same arguments.
describe.each(['rpc', 'ws', 'graphql'])('in a %s context', (type) => {
  async function start() {
    const work = vi.fn();
    @Injectable()
    @UseFilters(DatabaseExceptionFilter)
    @UseInterceptors(QueryTimingInterceptor, RetryInterceptor, UnitOfWorkInterceptor)
    class Consumer {
      once() {
        return work();
      }
      @RetryTransient()
      repeated() {
        return work();
      }
    }
    const harness = await startApp({}, { providers: [Consumer] });
    const consumer = harness.app.get(Consumer);
    const client = { emit: vi.fn() };
    const call = (name: 'once' | 'repeated', payload = {}) =>
      harness.app
        .get(ExternalContextCreator)
        .create(
          consumer as never,
          consumer[name],
          name,
          ...DEFAULTS,
          type,
        )(...(type === 'rpc' ? [payload, {}] : [client, payload]));
    return { ...harness, work, client, call };
  }

  it('a handler that opts in is retried, with its payload restored', async () => {
    const { call, work, write, stored } = await start();
    const payload = { items: ['a'] };
    work.mockImplementation(async () => {
      await write(payload.items.pop()!);
      if (work.mock.calls.length === 1) throw new DeadlockError('', { transient: true });
      return 'done';
    });
    expect(await call('repeated', payload)).toBe('done');
    expect(await stored()).toEqual(['a']);
  });

  it('a failure rolls back, and is reported without the message', async () => {
    const { call, work, write, stored, client } = await start();
    work.mockImplementation(async () => {
      await write('a');
      throw new UniqueViolationError('secret');
    });
    // An RPC server subscribes to what the filter returns, which Nest 11's stand-in here does not.
    const error = await rejection(call('once').then(lastValueFrom));
    const reports: Record<string, () => unknown> = {
      rpc: () => error,
      ws: () => client.emit.mock.calls[0]![1],
      graphql: () => (error as HttpException).getResponse(),
    };
    expect(reports[type]!()).toMatchObject({ statusCode: 409, kind: 'unique-violation' });
    expect(JSON.stringify(reports[type]!())).not.toContain('secret');
    expect(await stored()).toEqual([]);
  });
});
