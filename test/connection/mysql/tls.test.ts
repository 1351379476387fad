import { Kysely, sql } from 'kysely';
import { ConnectionError, createDialect, type DatabaseOptions } from 'nestjs-steady-mysql';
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

async function cipherWith(options: DatabaseOptions) {
  const db = new Kysely({ dialect: createDialect(options) });
  onTestFinished(() => db.destroy());
  const { rows } = await sql<{ Value: string }>`show status like 'Ssl_cipher'`.execute(db);
  return rows[0]!.Value;
}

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

  it('is refused under another name, and from an unknown authority, with the cure', async () => {
    const wrongName = await rejection(
      cipherWith({ url: at(unlisted), connection: { ssl: { ca: certificates.ca } } }),
    );
    expect(wrongName).toBeInstanceOf(ConnectionError);
    expect(wrongName).toMatchObject({
      transient: false,
      message: expect.stringMatching(/does not match/),
    });
    await expect(cipherWith({ url: at(listed, '?ssl-mode=REQUIRED') })).rejects.toThrow(
      /connection\.ssl\.ca/,
    );
  });

  it('is not used unless asked for', async () => {
    expect(await cipherWith({ url: at(listed) })).toBe('');
  });
});

it.skipIf(!canStartServers)('never falls back to plaintext on a server without TLS', async () => {
  const server = await startPrivateServer({ args: ['--skip-ssl'] });
  onTestFinished(() => server.stop());
  await expect(cipherWith({ url: `${server.url}?sslmode=prefer` })).rejects.toMatchObject({
    code: 'HANDSHAKE_NO_SSL_SUPPORT',
  });
});
