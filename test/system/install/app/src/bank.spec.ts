import { resolve } from 'node:path';
import type { INestApplication } from '@nestjs/common';
import { Database } from 'nestjs-steady-mysql';
import { Migrations } from 'nestjs-steady-mysql/migrations';
import { injectFault, withRollback } from 'nestjs-steady-mysql/testing';
import { type Schema, startBank } from './bank.js';

// Jest can load a folder of TypeScript files, and Vitest cannot.
const migrations = resolve(process.env.JEST_WORKER_ID ? 'src' : 'dist', 'migrations');

describe.each(['express', 'fastify'])('on %s', (platform) => {
  let app: INestApplication;
  let db: Database<Schema>;

  const get = async (path: string) => (await fetch(`${await app.getUrl()}/${path}`)).json();
  const transfer = async (cents: number) => {
    const response = await fetch(`${await app.getUrl()}/transfers`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', connection: 'close' },
      body: JSON.stringify({ cents }),
    });
    return response.status;
  };
  const committed = async () =>
    (await db.selectFrom('account').select('cents').orderBy('id').execute()).map((r) => r.cents);

  beforeAll(async () => {
    app = await startBank(platform, migrations);
    db = app.get(Database);
  });
  beforeEach(async () => {
    await db.updateTable('account').set({ cents: 100 }).execute();
  });
  afterAll(() => app.close());

  it('has migrated at start-up', async () => {
    expect(await app.get(Migrations).status()).toMatchObject([
      { name: '0001-account', state: 'applied' },
    ]);
  });

  it('is healthy', async () => {
    expect(await get('health')).toMatchObject({
      status: 'ok',
      info: { database: { status: 'up' } },
    });
  });

  it('commits, and drops the cached balances', async () => {
    expect(await get('balances')).toEqual([100, 100]);
    await db.updateTable('account').set({ cents: 200 }).execute();
    expect(await get('balances')).toEqual([100, 100]);
    expect(await transfer(30)).toBe(201);
    expect(await get('balances')).toEqual([170, 230]);
  });

  it('rolls back', async () => {
    expect(await transfer(101)).toBe(422);
    expect(await committed()).toEqual([100, 100]);
  });

  it('retries after a deadlock, inside a test transaction', async () => {
    await withRollback(app, async () => {
      const fault = injectFault(app, 'deadlock');
      expect(await transfer(30)).toBe(201);
      expect([fault.hits, await committed()]).toEqual([1, [70, 130]]);
    });
    expect(await committed()).toEqual([100, 100]);
  });
});
