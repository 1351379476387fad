import { Test } from '@nestjs/testing';
import { DatabaseModule, UnitOfWork } from 'nestjs-steady-mysql';
import { QueryCache, QueryCacheModule } from 'nestjs-steady-mysql/cache';
import { expect, it, onTestFinished } from 'vitest';
import { prepareDatabase, type Schema } from '../../support/harness.js';
import { HOUR } from './instances.js';

it('caches and invalidates with a UnitOfWork that has only run()', async () => {
  const { url } = await prepareDatabase();
  const app = await Test.createTestingModule({
    imports: [
      DatabaseModule.forRoot({ url }),
      QueryCacheModule.forRoot({ storeTimeoutMs: 20_000 }),
    ],
  })
    .overrideProvider(UnitOfWork)
    .useValue({ run: (work: () => unknown) => work() })
    .compile();
  onTestFinished(() => app.close());
  const cache: QueryCache<Schema> = app.get(QueryCache);
  const tags = ['notes'];
  const read = () =>
    cache.read((db) => db.selectFrom('note').select('text'), { ttlMs: HOUR, tags });

  expect([await read(), await read()]).toEqual([[], []]);
  await cache.write((db) => db.insertInto('note').values({ text: 'a' }), { tags });

  expect(await read()).toEqual([{ text: 'a' }]);
  expect(cache.stats()).toMatchObject({ hits: 1, misses: 2 });
});
