import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { sql } from 'kysely';
import type { DatabaseOptions } from 'nestjs-steady-mysql';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { resolveSettings } from '../../../lib/config/resolve-settings.js';
import { openConnection } from '../../../lib/connection/mysql/open-connection.js';
import { flavour } from '../../support/database.js';
import { prepareDatabase, rejection, startApp } from '../../support/harness.js';
import { logIn, settingsOffered } from './follow-advice.js';

const SALT = 's'.repeat(20);
const greeting = (version: string, plugin = 'mysql_native_password') =>
  `\x0a${version}\0\x01\0\0\0${SALT.slice(0, 8)}\0\xff\xf7\xff\x02\0\x3f\x00\x15${'\0'.repeat(10)}${SALT.slice(8)}\0${plugin}\0`;
const switchTo = (plugin: string) => `\xfe${plugin}\0${SALT}\0`;
const refusal = (errno: number, message = 'No') =>
  `\xff${String.fromCharCode(errno & 255, errno >> 8)}#HY000${message}`;
const OK = '\0\0\0\x02\0\0\0';
const [MYSQL, MARIADB] = [greeting('9.7.0'), greeting('11.8.2-MariaDB')];

/** Plays a server that the suite cannot start. It sends one packet, and one for each that it gets. */
async function standIn(script: string[]) {
  const received: string[] = [];
  const server = createServer((socket) => {
    let step = 0;
    const send = () => {
      const body = script[step];
      if (body === undefined) return;
      const header = Buffer.from([body.length, 0, 0, 2 * step++]);
      socket.write(Buffer.concat([header, Buffer.from(body, 'latin1')]));
    };
    socket.on('error', () => {});
    socket.on('data', (chunk) => [received.push(chunk.toString('latin1', 4)), send()]);
    send();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const { port } = server.address() as AddressInfo;
  return { url: `mysql://app:s3cret@127.0.0.1:${port}/shop`, received };
}

const open = (given: string | DatabaseOptions) =>
  openConnection(
    resolveSettings(typeof given === 'string' ? { url: given } : given).endpoints[0],
    new AbortController().signal,
    (connection) => Promise.resolve(connection.close(new Error('Done'))),
  );

describe('a refused login, on a stand-in', () => {
  it.each([
    ['Router without a server', [refusal(2003)], true],
    ['a proxy that lost its server', [MYSQL, refusal(2013)], true],
    ['offline mode', [MARIADB, refusal(3032)], true],
    ['a kill', [MYSQL, refusal(3169)], true],
    ['a lack of memory', [refusal(1041)], true],
    ["MySQL's 4031", [MYSQL, refusal(4031)], true],
    ["MariaDB's 4031", [MARIADB, refusal(4031)], false],
    ['a Vitess reparent', [MYSQL, refusal(1105, 'primary is not serving')], true],
    ['any other 1105', [MYSQL, refusal(1105)], false],
    ['a blocked host', [refusal(1129)], false],
    ['a locked account', [MARIADB, refusal(4151)], false],
  ])('is waited for only if it can pass: %s', async (_, script, transient) => {
    const error = await rejection(open((await standIn(script)).url));
    expect(error).toMatchObject({ kind: 'connection', errno: expect.any(Number), transient });
  });

  it.each([
    [[MARIADB, switchTo('client_ed25519')], /with client_ed25519, a plugin.*\n.*IDENTIFIED BY/],
    [[MARIADB, switchTo('parsec')], /with parsec, a plugin.*\n.*IDENTIFIED BY/],
    [[MYSQL, switchTo('authentication_kerberos_client')], /IDENTIFIED WITH caching_sha2_password/],
    [[MYSQL, refusal(1524)], /IDENTIFIED WITH caching_sha2_password/],
  ])('says how to change an account whose plugin is missing (%#)', async (script, advice) => {
    const { message, transient } = await rejection(open((await standIn(script)).url));
    expect(message).toMatch(advice);
    expect(message).not.toMatch(/TODO|s3cret/);
    expect(transient).toBe(false);
  });

  it('sends a token as plain text only once that is allowed', async () => {
    const { url, received } = await standIn([MYSQL, switchTo('mysql_clear_password'), OK]);
    const { message } = await rejection(open(url));
    expect(received.join()).not.toContain('s3cret');
    for (const options of settingsOffered(message, url)) await open(options);
    expect(received.filter((packet) => packet === 's3cret\0')).toHaveLength(2);
  });

  it('offers plain text only together with TLS, where the server has it', async () => {
    const withTls = MYSQL.replace('\xff\xf7', '\xff\xff');
    const { url } = await standIn([withTls, switchTo('mysql_clear_password')]);
    await expect(open(url)).rejects.toThrow(/`ssl-mode=VERIFY_CA\S+&enableCleartextPlugin=true`/);
  });

  it('offers no TLS settings for a server that has no TLS', async () => {
    const { url } = await standIn([greeting('9.7.0', 'caching_sha2_password'), '\x01\x04']);
    const { message } = await rejection(open(`${url}?allowPublicKeyRetrieval=false`));
    expect(message).toContain('server-public-key-path=');
    expect(message).not.toContain('ssl-mode');
  });
});

it("reads an error during set-up by the server's own list", async () => {
  const { url, proxy } = await prepareDatabase();
  // The first is MariaDB's "connection was killed", the second MySQL's "session was killed".
  const kinds: Record<number, string> = {};
  for (const errno of [1927, 3169]) {
    proxy.inject({
      match: /^do 1/,
      when: 'before',
      fault: { errno, sqlState: '70100', message: 'Killed' },
    });
    const opening = openConnection(
      resolveSettings({ url }).endpoints[0],
      new AbortController().signal,
      (connection) => connection.query('do 1', { timeoutMs: 0 }),
    );
    kinds[errno] = (await rejection(opening)).kind;
  }
  expect(kinds).toEqual(
    flavour === 'mariadb'
      ? { 1927: 'connection', 3169: 'query' }
      : { 1927: 'query', 3169: 'connection' },
  );
});

describe('the socket', () => {
  it.runIf(process.platform === 'linux')('starts at localAddress', async () => {
    const { database } = await prepareDatabase();
    const url = database.url.replace('127.0.0.1', 'localhost');
    expect((await logIn({ url: `${url}?localAddress=127.0.0.2` })).host).toMatch(/^127\.0\.0\.2:/);
  });

  it('fails at once for a localAddress that cannot be used', async () => {
    const { url } = await standIn([]);
    await expect(open(`${url}?localAddress=::1`)).rejects.toMatchObject({
      transient: false,
      message: expect.stringContaining('connection.localAddress must be'),
    });
  });

  it("can be the app's own, which gets mysql2's arguments", async () => {
    const { url, database } = await prepareDatabase();
    const stream = ({ config }: any) => connect(config.port, config.host);
    const connection = { stream, allowPublicKeyRetrieval: true };
    expect((await logIn({ url, connection })).user).toBe(database.user);
  });
});

it.each([
  ['localAddress', 'localhost'],
  ['serverPublicKey', './public_key.pem'],
  ['serverPublicKey', '-----BEGIN PUBLIC KEY-----'],
])('connects with %s set to %s, and warns once', async (option, value) => {
  const { url } = await prepareDatabase();
  // This fills MySQL's password cache, so that the next login needs no key.
  await logIn({ url });
  const { events } = await startApp({ url, connection: { [option]: value }, replicas: [{ url }] });
  expect(events('warning')).toMatchObject([
    { code: 'unusable-option', message: expect.stringContaining(`connection.${option}`) },
  ]);
});

describe('connection.credentials', () => {
  it('gives each new connection its user and password, through a rotation', async () => {
    const next = (await prepareDatabase()).database;
    const logins: { user: string; password: string }[] = [];
    const first = (await prepareDatabase()).database;
    logins.push(first, { user: next.user, password: 'not yet changed' }, next);
    const credentials = vi.fn(async () => (logins.length > 1 ? logins.shift()! : logins[0]!));
    const complaints = vi.spyOn(console, 'error');
    onTestFinished(() => complaints.mockRestore());
    const { db, proxy } = await startApp({
      connection: { credentials, database: 'information_schema' },
      pool: { max: 1 },
    });
    const user = async () => (await sql<any>`select current_user() as u`.execute(db)).rows[0].u;

    expect(await user()).toBe(`${first.user}@%`);
    proxy.resetAll();
    expect(await user()).toBe(`${next.user}@%`);
    expect(complaints).not.toHaveBeenCalled();
  });

  it.each([
    [() => ({ username: 'app', password: 's3cret' }), /Rename username to user/, false],
    [() => 's3cret', /must give \{ user, password \}/, false],
    [() => ({ user: 'app' }), /must give \{ user, password \}/, false],
    [() => Promise.reject(new Error('s3cret')), /credentials function failed/, true],
  ])('says what is wrong with %s', async (credentials: any, message, transient) => {
    const { url } = await standIn([]);
    const [endpoint] = resolveSettings({ url, connection: { credentials } }).endpoints;
    const error = await rejection(openConnection(endpoint, new AbortController().signal, vi.fn()));
    expect(error).toMatchObject({ message: expect.stringMatching(message), transient });
    expect(error.message).not.toContain('s3cret');
  });
});
