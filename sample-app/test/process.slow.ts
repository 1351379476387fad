import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { beforeAll, describe, expect, it } from 'vitest';
import { startSupervisor } from '../../tools/server/index.js';
import { type Bank, buildBank, startBank } from '../../test/system/chaos/bank.js';
import { call } from '../../test/system/chaos/http.js';
import { createTestDatabase, type TestDatabase } from '../../test/support/database.js';
import { untilRunning } from '../../test/support/harness.js';

let database: TestDatabase;
let start: (env?: Record<string, string>) => Promise<Bank>;
let bank: Bank;

beforeAll(async () => {
  database = await createTestDatabase();
  const supervisor = await startSupervisor();
  const entry = buildBank(supervisor);
  start = (env) => startBank(supervisor, entry, { DATABASE_URL: database.url, ...env });
  bank = await start();
  return async () => {
    await supervisor.close();
    await database.drop();
  };
});

describe('the bank as a process', () => {
  it('prints a request that works on a fresh database', async () => {
    const [, url, body] = /curl (http:\/\/127\.0\.0\.1\S+) .* -d '(.*)'/.exec(bank.output())!;
    expect(await call(url!, JSON.parse(body!))).toMatchObject({ status: 201 });
  });

  it('explains a port that is taken, and one that is no port', async () => {
    const { port } = new URL(bank.url);
    await expect(start({ PORT: port })).rejects.toThrow(`port ${port} is in use. Set PORT`);
    await expect(start({ PORT: 'http' })).rejects.toThrow('PORT must be a number');
  });

  it('finishes a running transfer on SIGTERM, and leaves its receipt to another bank', async () => {
    const stopping = await start();
    const rival = await database.session();
    await rival.query('begin');
    await rival.query('select * from account for update');
    const transfer = request(`${stopping.url}/transfers`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      agent: new Agent({ keepAlive: true }),
    }).end('{"from":1,"to":2,"cents":1}');
    const replied = once(transfer, 'response');
    await untilRunning(database, /update `account`/);

    const stopped = stopping.stop();
    await expect.poll(async () => (await call(`${stopping.url}/health/live`)).status).toBe(0);
    await rival.query('rollback');

    const [response] = await replied;
    expect(response.resume().statusCode).toBe(201);
    await stopped;
    const receipts =
      'select 1 from receipt join transfer on transfer.id = transfer_id where cents = 1';
    await expect.poll(() => database.admin(receipts)).toHaveLength(1);
  });
});
