// The suite has no MySQL 8, so a listener plays its part up to the demand for a full login.
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { Kysely, sql } from 'kysely';
import { createDialect } from 'nestjs-steady-mysql';
import { expect, it, onTestFinished } from 'vitest';
import { rejection } from '../../support/harness.js';

const PLUGIN = 'caching_sha2_password\0';
const FULL_LOGIN = '\x01\x04';
const SWITCH = `\xfe${PLUGIN}${'s'.repeat(20)}\0`;
const greeting = (plugin: string) =>
  `\x0a8.4.0\0\x01\0\0\0${'s'.repeat(8)}\0\xff\xf7\xff\x02\0\x3f\x00\x15${'\0'.repeat(10)}${'s'.repeat(12)}\0${plugin}`;
const packet = (sequence: number, body: string) =>
  Buffer.concat([Buffer.from([body.length, 0, 0, sequence]), Buffer.from(body, 'latin1')]);

it.each([
  { how: 'at once', script: [greeting(PLUGIN), FULL_LOGIN] },
  { how: 'after a switch', script: [greeting('mysql_native_password\0'), SWITCH, FULL_LOGIN] },
])('gives the cure when a full login is demanded $how', async ({ script }) => {
  const server = createServer((socket) => {
    let step = 0;
    const send = () => step < script.length && socket.write(packet(2 * step, script[step++]!));
    socket.on('data', send).on('error', () => {});
    send();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `mysql://app:s3cret@127.0.0.1:${(server.address() as AddressInfo).port}/shop`;
  const db = new Kysely({ dialect: createDialect({ url }) });
  onTestFinished(() => db.destroy().then(() => void server.close()));

  const error = await rejection(sql`select 1`.execute(db));
  expect(error).toMatchObject({ kind: 'connection', transient: false });
  expect(error.message).toMatch(
    /ssl-mode=REQUIRED.*connection\.serverPublicKey.*connection\.allowPublicKeyRetrieval/,
  );
  expect(error.message).not.toContain('s3cret');
});
