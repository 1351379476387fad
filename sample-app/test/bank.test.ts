import type { INestApplication } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Database } from 'nestjs-steady-mysql';
import {
  beginTestTransaction,
  injectFault,
  recordQueries,
  runOutbox,
} from 'nestjs-steady-mysql/testing';
import request from 'supertest';
import { beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { createTestDatabase } from '../../test/support/database.js';
import { AppModule } from '../src/app.module.js';
import type { DB } from '../src/database/schema.js';

let app: INestApplication;

beforeAll(async () => {
  const database = await createTestDatabase();
  vi.stubEnv('DATABASE_URL', database.url);
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
  app = module.createNestApplication({ logger: false });
  await app.listen(0, '127.0.0.1');
  return async () => {
    await app.close();
    await database.drop();
  };
});

// Each test starts with the two accounts that the migrations open, and leaves nothing behind.
beforeEach(async () => {
  const transaction = await beginTestTransaction(app);
  return () => transaction.rollback();
});

const get = (path: string) => request(app.getHttpServer()).get(path);
const post = (path: string, body: object) => request(app.getHttpServer()).post(path).send(body);
const transfer = (changes = {}) => post('/transfers', { from: 1, to: 2, cents: 500, ...changes });
const balances = async () => (await get('/accounts')).body.rows.map((row: any) => row.cents);

/** Runs the outbox, and gives the transfer on each receipt. */
async function receipts() {
  await runOutbox(app);
  const rows = await app.get<Database<DB>>(Database).selectFrom('receipt').selectAll().execute();
  return rows.map((row) => row.transfer_id);
}

const UNTOUCHED = [100_000, 100_000];
const MOVED_ONCE = [99_500, 100_500];

describe('accounts', () => {
  it('opens one and reads it back', async () => {
    const owner = "O'Neil 🏦";
    const { body } = await post('/accounts', { owner, cents: 5 }).expect(201);
    await get(`/accounts/${body.id}`).expect(200, { id: body.id, owner, cents: 5 });
  });

  it('lists them page by page', async () => {
    const { body: first } = await get('/accounts?limit=1').expect(200);
    const { body: second } = await get('/accounts').query({ limit: 1, after: first.nextCursor });
    expect(first.rows).toMatchObject([{ id: 1 }]);
    expect(second).toMatchObject({ rows: [{ id: 2 }], nextCursor: null });
  });

  it.each([
    ['/accounts/999999', 404, /no account 999999/],
    ['/accounts/1e3', 400, /id: Expected digits/],
    ['/accounts?limit=0', 400, /limit: /],
    ['/accounts?after=nonsense', 400, /cursor/],
  ])('answers %s with %i and the cause', async (path, status, cause) => {
    const { body } = await get(path).expect(status);
    expect(String(body.message)).toMatch(cause);
  });
});

describe('transfers', () => {
  it('moves money and sends a receipt', async () => {
    const { body } = await transfer({ reference: 'rent' }).expect(201);
    expect(body).toEqual({ id: expect.any(Number), from: 1, to: 2, cents: 500, reference: 'rent' });
    expect(await balances()).toEqual(MOVED_ONCE);
    expect(await receipts()).toEqual([body.id]);
  });

  it.each([
    [{ cents: 100_001 }, 422, /insufficient funds/],
    [{ from: 999_999 }, 404, /no account 999999/],
    [{ to: 999_999 }, 404, /no account 999999/],
    [{ to: 1 }, 400, /to: Must differ/],
    [{ cents: -1 }, 400, /cents: /],
    [{ cents: 0.5 }, 400, /cents: /],
    [{ from: [1] }, 400, /from: /],
    [{ reference: '\ud800' }, 400, /reference: Invalid Unicode/],
    [{ amount: 1 }, 400, /amount/],
  ])('refuses %j with %i, and changes nothing', async (changes, status, cause) => {
    const { body } = await transfer(changes).expect(status);
    expect(String(body.message)).toMatch(cause);
    expect(await balances()).toEqual(UNTOUCHED);
    expect(await receipts()).toEqual([]);
  });

  it('stores one transfer for each Idempotency-Key', async () => {
    const { body } = await transfer().set('Idempotency-Key', 'k').expect(201);
    await transfer().set('Idempotency-Key', 'k').expect(201, body);
    await transfer({ cents: 1 }).set('Idempotency-Key', 'k').expect(409);
    await transfer().set('Idempotency-Key', 'k'.repeat(256)).expect(400);
    expect(await balances()).toEqual(MOVED_ONCE);
    expect(await receipts()).toHaveLength(1);
  });

  it.each(['deadlock', 'lost-connection', 'lost-commit-stored', 'lost-commit-not-stored'] as const)(
    'happens once despite a %s',
    async (kind) => {
      const fault = injectFault(app, kind);
      await transfer().expect(201);
      expect(fault.hits).toBe(1);
      expect(await balances()).toEqual(MOVED_ONCE);
      expect(await receipts()).toHaveLength(1);
    },
  );

  it('lists them with their accounts, without N+1', async () => {
    for (const cents of [1, 2, 3, 4]) await transfer({ cents }).expect(201);
    await get('/transfers').expect(200); // The repository reads the table's columns at first use.

    const recording = recordQueries(app);
    const { body } = await get('/transfers').expect(200);
    recording.stop();

    expect(recording.count).toBe(3);
    expect(body.rows.map((row: any) => row.cents)).toEqual([4, 3, 2, 1]);
    expect(body.rows[0]).toMatchObject({ from: { owner: 'Checking' }, to: { owner: 'Savings' } });
  });

  it('counts them once for several readers', async () => {
    await transfer().expect(201);
    const recording = recordQueries(app);
    await Promise.all([1, 2, 3].map(() => get('/transfers/count').expect(200, { count: 1 })));
    recording.stop();
    expect(recording.count).toBe(1);
  });
});

describe('operations', () => {
  it.each(['/health', '/health/live'])('%s is up', async (path) => {
    const { body } = await get(path).expect(200);
    expect(body.info.database.status).toBe('up');
  });

  it('reports the receipts that wait', async () => {
    await transfer().expect(201);
    const { body } = await get('/health/outbox').expect(200);
    expect(body.info.outbox).toMatchObject({ status: 'up', backlog: 1, dead: 0 });
  });

  it('serves metrics', async () => {
    await get('/metrics').expect(200, /^db_pool_/m);
  });
});
