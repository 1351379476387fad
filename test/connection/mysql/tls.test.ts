import { dirname } from 'node:path';
import { ConnectionError, type DatabaseOptions } from 'nestjs-steady-mysql';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { createCertificates } from '../../support/certificates.js';
import {
  canStartServers,
  createTestDatabase,
  type Server,
  startPrivateServer,
  type TestDatabase,
} from '../../support/database.js';
import { rejection } from '../../support/harness.js';
import {
  isCurrentMysql,
  logIn,
  REMOTE_HOST,
  resolveRemoteHost,
  settingsOffered,
} from './follow-advice.js';

const cipherWith = async (options: DatabaseOptions) => (await logIn(options)).cipher;

describe.skipIf(!canStartServers).each([
  { listed: 'localhost', unlisted: '127.0.0.1' },
  { listed: '127.0.0.1', unlisted: 'localhost' },
])('a certificate for $listed', ({ listed, unlisted }) => {
  let certificates: Awaited<ReturnType<typeof createCertificates>>;
  let server: Server;
  let database: TestDatabase;
  const at = (host: string, query = '') => database.url.replace('127.0.0.1', host) + query;

  beforeAll(async () => {
    certificates = await createCertificates([listed]);
    server = await startPrivateServer({ args: certificates.serverArgs });
    database = await createTestDatabase(server);
  });
  afterAll(async () => {
    await database.drop();
    await server.stop();
    await certificates.remove();
  });

  it.each(['?ssl-mode=REQUIRED', '?sslmode=require', '?sslaccept=strict', '?ssl=true'])(
    'encrypts with %s',
    async (query) => {
      expect(
        await cipherWith({ url: at(listed, query), connection: { ssl: { ca: certificates.ca } } }),
      ).not.toBe('');
    },
  );

  it('is refused under another name, and from an unknown authority, with settings that work', async () => {
    const wrongName = await rejection(
      cipherWith({ url: at(unlisted), connection: { ssl: { ca: certificates.ca } } }),
    );
    expect(wrongName).toBeInstanceOf(ConnectionError);
    expect(wrongName).toMatchObject({
      transient: false,
      message: expect.stringMatching(/does not match/),
    });
    const unknownCa = await rejection(cipherWith({ url: at(listed, '?ssl-mode=REQUIRED') }));
    expect(unknownCa.message).toMatch(/connection\.ssl\.ca/);
    const folder = dirname(certificates.caPath);
    const offered = [
      ...settingsOffered(wrongName.message, at(unlisted), folder),
      ...settingsOffered(unknownCa.message, at(listed), folder),
    ];
    expect(offered).toHaveLength(4);
    for (const options of offered) expect(await cipherWith(options)).not.toBe('');
  });

  it.runIf(process.platform === 'linux')('is reached from localAddress', async () => {
    const connection = { ssl: { ca: certificates.ca }, localAddress: '127.0.0.2' };
    expect((await logIn({ url: at(listed), connection })).host).toMatch(/^127\.0\.0\.2:/);
  });

  it('is not used unless asked for', async () => {
    expect(await cipherWith({ url: at(listed) })).toBe('');
  });
});

it.skipIf(!canStartServers)('never falls back to plaintext on a server without TLS', async () => {
  // MySQL 8.4 dropped --skip-ssl.
  const args = isCurrentMysql ? ['--tls-version='] : ['--skip-ssl'];
  const server = await startPrivateServer({ args });
  onTestFinished(() => server.stop());
  const database = await createTestDatabase(server);
  onTestFinished(() => database.drop());
  const resolver = resolveRemoteHost();
  onTestFinished(() => resolver.mockRestore());
  const url = database.url.replace('127.0.0.1', REMOTE_HOST);

  const error = await rejection(cipherWith({ url: `${url}?sslmode=prefer` }));
  expect(error.code).toBe('HANDSHAKE_NO_SSL_SUPPORT');
  const offered = settingsOffered(error.message, url);
  expect(offered).toHaveLength(2);
  for (const options of offered) {
    await database.admin('flush privileges');
    expect(await cipherWith(options)).toBe('');
  }
});
