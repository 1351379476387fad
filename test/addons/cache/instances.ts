import { Test } from '@nestjs/testing';
import { Database, DatabaseModule, type DatabaseOptions, UnitOfWork } from 'nestjs-steady-mysql';
import { QueryCache, QueryCacheModule, type QueryCacheOptions } from 'nestjs-steady-mysql/cache';
import { onTestFinished, vi } from 'vitest';
import type { Schema } from '../../support/harness.js';

export const BALANCE = /^select `cents`/;
export const HOUR = 3_600_000;

/** One instance of an app that caches balances. A slow machine does not count as a slow store. */
export async function startInstance(
  url: string,
  options: QueryCacheOptions = {},
  more: DatabaseOptions = {},
) {
  const app = await Test.createTestingModule({
    imports: [
      DatabaseModule.forRoot({ url, shutdownTimeoutMs: 1_000, ...more }),
      QueryCacheModule.forRoot({ storeTimeoutMs: 20_000, ...options }),
    ],
  }).compile();
  const warn = vi.fn();
  app.useLogger({ warn, log() {}, error() {} });
  await app.init();
  let closing: Promise<void> | undefined;
  const close = () => (closing ??= app.close());
  onTestFinished(close);
  const cache: QueryCache<Schema> = app.get(QueryCache);
  const rows = (id = 1, ttlMs = HOUR) =>
    cache.read((db) => db.selectFrom('account').select('cents').where('id', '=', id), {
      ttlMs,
      tags: ['accounts', `account:${id}`],
    });

  return {
    app,
    cache,
    db: app.get<Database<Schema>>(Database),
    uow: app.get(UnitOfWork),
    warn,
    close,
    rows,
    balance: async (id = 1, ttlMs = HOUR) => (await rows(id, ttlMs))[0]?.cents,
    setBalance: (cents: number, id = 1) =>
      cache.write((db) => db.updateTable('account').set({ cents }).where('id', '=', id), {
        tags: [`account:${id}`],
      }),
  };
}

/** A store whose contents a test can read and damage. */
export function openStore() {
  const map = new Map<string, string>();
  return {
    map,
    get: vi.fn(async (key: string): Promise<unknown> => map.get(key)),
    set: vi.fn(async (key: string, value: string): Promise<unknown> => map.set(key, value)),
    keys: (kind: 'tag' | 'rows') => [...map.keys()].filter((key) => key.includes(`:${kind}:`)),
  };
}
