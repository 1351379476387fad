import { once } from 'node:events';
import fc from 'fast-check';
import { createConnection as createCallbackConnection } from 'mysql2';
import { createConnection } from 'mysql2/promise';
import { afterEach, beforeEach, describe, expect, it } from 'vitest';
import { createTestDatabase, type TestDatabase } from './database.js';
import { FaultProxy } from './fault-proxy.js';
import { MessageReader, commandOf } from './proxy/protocol.js';

const INSERT = 'INSERT INTO item VALUES (1)';
const RESET = { code: 'ECONNRESET' };
const DIGITS = `(${Array.from({ length: 10 }, (_, n) => `SELECT ${n}`).join(' UNION ')})`;
const MANY_ROWS = `SELECT REPEAT('x', 10000) FROM ${DIGITS} a, ${DIGITS} b, ${DIGITS} c, ${DIGITS} d`;

let database: TestDatabase;
let proxy: FaultProxy;

const viaProxy = () => ({ uri: database.urlVia(proxy), allowPublicKeyRetrieval: true });
const connect = async () => (await createConnection(viaProxy())).on('error', () => {});
const stored = async () => (await database.admin('SELECT * FROM item')).length;
const sessions = () => database.processes();

describe('FaultProxy', () => {
  beforeEach(async () => {
    database = await createTestDatabase();
    await database.admin('CREATE TABLE item (id INT PRIMARY KEY)');
    proxy = await FaultProxy.start(database);
  });

  afterEach(async () => {
    await proxy.close();
    await database.drop();
  });

  it('logs commands by connection, and counts connections', async () => {
    const [first, second] = [await connect(), await connect()];
    await first.query("SELECT 'é'");
    await second.ping();
    await second.end();
    await expect.poll(() => proxy.connections).toBe(1);
    proxy.logging = false;
    await first.ping();

    expect(proxy.accepted).toBe(2);
    expect(proxy.commands).toEqual([
      { link: 1, type: 'query', sql: "SELECT 'é'" },
      { link: 2, type: 'ping', sql: '' },
      { link: 2, type: 'quit', sql: '' },
    ]);
  });

  describe.each([
    { when: 'before', rows: 0 },
    { when: 'after', rows: 1 },
  ] as const)('$when a command', ({ when, rows }) => {
    it('resets both sides', async () => {
      proxy.inject({ match: /INSERT/, when, fault: 'reset' });
      await expect((await connect()).query(INSERT)).rejects.toMatchObject(RESET);
      await expect.poll(sessions).toHaveLength(0);
      expect(await stored()).toBe(rows);
    });

    it("resets the client's side alone", async () => {
      const rule = proxy.inject({ match: /INSERT/, when, fault: 'reset-client' });
      await expect((await connect()).query(INSERT)).rejects.toMatchObject(RESET);
      expect(await stored()).toBe(rows);
      expect(await sessions()).toHaveLength(1);
      rule.release();
      await expect.poll(sessions).toHaveLength(0);
    });

    it('goes silent until healed', async () => {
      const rule = proxy.inject({ match: /INSERT/, when, fault: 'silence' });
      const outcome = (await connect()).query(INSERT).catch((error) => error);
      await rule.fired;
      expect(await stored()).toBe(rows);
      proxy.heal();
      expect(await outcome).toMatchObject(RESET);
    });

    it('holds until released', async () => {
      const rule = proxy.inject({ match: /INSERT/, when, fault: 'hold' });
      let answered = false;
      const insert = (await connect()).query(INSERT).then(() => (answered = true));
      await rule.fired;
      expect([await stored(), answered]).toEqual([rows, false]);
      rule.release();
      await insert;
      expect(await stored()).toBe(1);
    });

    it('answers with an error, as often as asked', async () => {
      const fault = { errno: 1213, sqlState: '40001', message: 'Conflict' };
      const rule = proxy.inject({ match: /INSERT/g, when, fault, times: 2 });
      const client = await connect();
      await expect(client.query(INSERT)).rejects.toMatchObject(fault);
      await expect(client.query(INSERT)).rejects.toMatchObject(fault);
      await client.query('INSERT INTO item VALUES (2)');
      expect([rule.count, await stored()]).toEqual([2, rows + 1]);
    });
  });

  it('delivers a COMMIT after its client was reset', async () => {
    const rule = proxy.inject({ match: /COMMIT/, when: 'before', fault: 'reset-client-and-hold' });
    const client = await connect();
    await client.query('BEGIN');
    await client.query(INSERT);
    await expect(client.query('COMMIT')).rejects.toMatchObject(RESET);
    expect(await stored()).toBe(0);
    rule.release();
    await expect.poll(stored).toBe(1);
    await expect.poll(sessions).toHaveLength(0);
  });

  it("keeps a silenced connection's close from the server, and serves new connections", async () => {
    const silenced = await connect();
    proxy.silenceAll();
    silenced.destroy();
    await expect.poll(() => proxy.connections).toBe(0);
    await (await connect()).ping();
    expect(await sessions()).toHaveLength(2);
    proxy.heal();
    await expect.poll(sessions).toHaveLength(1);
  });

  it('refuses or ignores new connections while old ones work', async () => {
    const old = await connect();
    proxy.setMode('refuse');
    await expect(connect()).rejects.toMatchObject(RESET);
    proxy.setMode('silent');
    await expect(
      createConnection({ uri: database.urlVia(proxy), connectTimeout: 50 }),
    ).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    await old.ping();
    expect(proxy.accepted).toBe(3);
  });

  it('sends only new connections to a new target', async () => {
    const other = await FaultProxy.start(database);
    await connect();
    proxy.retarget(other);
    await connect();
    expect([proxy.connections, other.connections]).toEqual([2, 1]);
    await other.close();
  });

  it.each([
    { match: 'greeting', when: 'after', afterBytes: 10 },
    { match: 'login', when: 'before' },
    { match: 'login', when: 'after' },
  ] as const)('cuts the handshake $when the $match', async (moment) => {
    proxy.inject({ ...moment, fault: 'reset' });
    await expect(connect()).rejects.toMatchObject({ fatal: true });
    await (await connect()).ping();
  });

  it('cuts a reply part-way, sparing one that is shorter', async () => {
    const rule = proxy.inject({ match: /./, when: 'after', afterBytes: 35_000, fault: 'silence' });
    const client = createCallbackConnection(viaProxy()).on('error', () => {});
    await client.promise().query('SELECT 1');
    let rows = 0;
    client.query(MANY_ROWS).on('result', () => rows++);
    await rule.fired;
    await expect.poll(() => rows).toBe(3);
  });

  it('carries a reply larger than any socket buffer', async () => {
    const client = createCallbackConnection(viaProxy()).on('error', () => {});
    let rows = 0;
    for await (const _ of client.query(MANY_ROWS).stream()) rows++;
    expect(rows).toBe(10_000);
  });

  it('blocks the server while the client does not read', async () => {
    const client = createCallbackConnection(viaProxy()).on('error', () => {});
    await client.promise().query('SET net_write_timeout = 1');
    await once(client.query(MANY_ROWS).stream(), 'readable');
    // The server gives up on a blocked write. Had the proxy taken the rows, it would stay.
    await expect.poll(sessions).toHaveLength(0);
    client.destroy();
  });

  it('delays a round trip by no less than delayMs', async () => {
    const client = await connect();
    proxy.delayMs = 20;
    const start = performance.now();
    await client.ping();
    expect(performance.now() - start).toBeGreaterThanOrEqual(20);
  });
});

describe('MessageReader', () => {
  const packet = (sequence: number, payload: Buffer) => {
    const header = Buffer.from([0, 0, 0, sequence]);
    header.writeUIntLE(payload.length, 0, 3);
    return Buffer.concat([header, payload]);
  };
  const login = packet(1, Buffer.alloc(40));

  it('finds the same commands however the bytes are split', () => {
    const property = fc.property(
      fc.array(fc.string()),
      fc.integer({ min: 1, max: 60 }),
      (statements, size) => {
        const queries = statements.map((sql) => packet(0, Buffer.from(`\x03${sql}`)));
        const bytes = Buffer.concat([login, ...queries]);
        const reader = new MessageReader();
        const messages = [];
        for (let at = 0; at < bytes.length; at += size) {
          messages.push(...reader.read(bytes.subarray(at, at + size)));
        }
        expect(messages.slice(1).map((m) => commandOf(1, m.bytes).sql)).toEqual(statements);
      },
    );
    fc.assert(property, { seed: 1 });
  });

  it('takes a command of several packets for one', () => {
    const parts = [login, packet(0, Buffer.alloc(0xff_ffff, 3)), packet(1, Buffer.alloc(0))];
    const reader = new MessageReader();
    const messages = parts.flatMap((part) => [...reader.read(part)]);
    expect(messages.map((m) => [m.kind, m.replySequence])).toEqual([
      ['login', 2],
      ['command', 2],
    ]);
  });

  it("skips MySQL 8's query attributes", () => {
    expect(commandOf(1, packet(0, Buffer.from('\x03\x00\x01COMMIT'))).sql).toBe('COMMIT');
  });
});
