// Logins to a server as it is installed: with the certificate and the keys that it made itself.
import { generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import { Test } from '@nestjs/testing';
import {
  DatabaseModule,
  type DatabaseOptions,
  databaseOptionsFromEnv,
  DatabasePool,
} from 'nestjs-steady-mysql';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { doctor } from '../../addons/doctor/run-doctor.js';
import { createCertificates } from '../../support/certificates.js';
import {
  canStartServers,
  createTestDatabase,
  flavour,
  type Server,
  startPrivateServer,
  type TestDatabase,
} from '../../support/database.js';
import { rejection } from '../../support/harness.js';
import {
  isCurrentMysql,
  logIn,
  makesOwnCertificate,
  REMOTE_HOST,
  resolveRemoteHost,
  settingsOffered,
} from './follow-advice.js';

describe.runIf(canStartServers && makesOwnCertificate)('a server as it is installed', () => {
  let server: Server;
  let database: TestDatabase;
  let dataDir: string;
  let remoteUrl: string;
  let resolver: ReturnType<typeof resolveRemoteHost>;
  const emptyCache = () => database.admin('flush privileges');
  const fillCache = () => logIn({ url: database.url });

  /** Follows each piece of advice on an empty password cache, and gives the ciphers in use. */
  async function follow(message: string) {
    const ciphers: string[] = [];
    for (const options of settingsOffered(message, remoteUrl, dataDir)) {
      await emptyCache();
      ciphers.push((await logIn(options)).cipher);
    }
    return ciphers;
  }
  const ENCRYPTED = [expect.stringMatching(/\w/), expect.stringMatching(/\w/)];

  beforeAll(async () => {
    resolver = resolveRemoteHost();
    server = await startPrivateServer();
    database = await createTestDatabase(server);
    [{ dataDir }] = await database.admin('select @@datadir as dataDir');
    remoteUrl = database.url.replace('127.0.0.1', REMOTE_HOST);
  });
  afterAll(async () => {
    resolver.mockRestore();
    await database?.drop();
    await server?.stop();
  });

  describe('with TLS', () => {
    it.each(['REQUIRED', 'VERIFY_IDENTITY', 'VERIFY_CA'])(
      'refuses its certificate under %s, with settings that work',
      async (mode) => {
        const error = await rejection(logIn({ url: `${remoteUrl}?ssl-mode=${mode}` }));
        expect(error).toMatchObject({ code: 'HANDSHAKE_SSL_ERROR', transient: false });
        expect(await follow(error.message)).toEqual(ENCRYPTED);
      },
    );

    it.runIf(flavour === 'mysql')('says that its certificate lists no host', async () => {
      const error = await rejection(logIn({ url: `${remoteUrl}?ssl-ca=${dataDir}/ca.pem` }));
      expect(error.message).toContain('lists no host');
      expect(await follow(error.message)).toEqual(ENCRYPTED);
    });

    it("says that another server's CA is the wrong one", async () => {
      const other = await createCertificates();
      onTestFinished(() => other.remove());
      const url = `${remoteUrl}?ssl-mode=VERIFY_CA&ssl-ca=${other.caPath}`;
      const { message } = await rejection(logIn({ url }));
      expect(message).toContain('did not sign');
      expect(await follow(message)).toEqual(ENCRYPTED);
    });

    it.each([
      [
        'server',
        'set global require_secure_transport = 1',
        'set global require_secure_transport = 0',
      ],
      ['account', "alter user ?@'%' require ssl", "alter user ?@'%' require none"],
    ])('gives settings that work where the %s requires it', async (_, on, off) => {
      await database.admin(on, [database.user]);
      onTestFinished(() => database.admin(off, [database.user]));
      const url = `${remoteUrl}?allowPublicKeyRetrieval=true`;
      const { message } = await rejection(logIn({ url }));
      expect(await follow(message)).toEqual(ENCRYPTED);
    });

    it('is not blamed for a mistyped password on loopback', async () => {
      const url = database.url.replace(database.password, 'mistyped');
      const { message } = await rejection(logIn({ url }));
      expect(message).toMatch(/^Cannot connect.*Access denied.*password is probably wrong\.$/);
    });

    it("is turned on by doctor's advice", async () => {
      const { check } = await doctor([`${remoteUrl}?allowPublicKeyRetrieval=true`]);
      expect(check('tls')).toMatchObject({ status: 'warn', message: 'off' });
      expect(await follow(check('tls')!.advice!)).toEqual(ENCRYPTED);
    });
  });

  describe.runIf(isCurrentMysql)('with an empty password cache', () => {
    it.each(['127.0.0.1', 'localhost'])('takes a plain URL on %s', async (host) => {
      await emptyCache();
      const url = database.url.replace('127.0.0.1', host);
      expect(await logIn({ url })).toMatchObject({ user: database.user, cipher: '' });
    });

    it('does not fetch the key over loopback if told not to', async () => {
      await emptyCache();
      await expect(
        logIn({ url: `${database.url}?allowPublicKeyRetrieval=false` }),
      ).rejects.toMatchObject({ code: 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED' });
    });

    it("holds to a given key over loopback, and says when it may be another server's", async () => {
      await emptyCache();
      const { publicKey } = generateKeyPairSync('rsa', { modulusLength: 2_048 });
      const serverPublicKey = publicKey.export({ type: 'spki', format: 'pem' });
      await expect(logIn({ url: database.url, connection: { serverPublicKey } })).rejects.toThrow(
        /Access denied[^]*is serverPublicKey that of this server/,
      );
    });

    it('refuses another machine, with three settings that work', async () => {
      await emptyCache();
      const error = await rejection(logIn({ url: remoteUrl }));
      expect(error).toMatchObject({ code: 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED', transient: false });
      expect(error.message).not.toContain(database.password);
      expect(await follow(error.message)).toEqual([...ENCRYPTED, '', '', '', '']);
    });

    it('takes the same three as environment variables', async () => {
      for (const env of [
        { DATABASE_SSL: 'VERIFY_CA', DATABASE_SSL_CA: join(dataDir, 'ca.pem') },
        { DATABASE_SERVER_PUBLIC_KEY: join(dataDir, 'public_key.pem') },
        { DATABASE_ALLOW_PUBLIC_KEY_RETRIEVAL: 'true' },
      ]) {
        await emptyCache();
        const options = databaseOptionsFromEnv({ DATABASE_URL: remoteUrl, ...env });
        expect((await logIn(options)).user).toBe(database.user);
      }
    });
  });

  describe('a login that works', () => {
    async function start(options: DatabaseOptions) {
      const imports = [DatabaseModule.forRoot(options)];
      const app = await Test.createTestingModule({ imports }).compile();
      const logger = { log() {}, error() {}, warn: vi.fn<(message: string) => void>() };
      app.useLogger(logger);
      const pool = app.get(DatabasePool);
      const warnings: { code: string; message: string }[] = [];
      let opened = 0;
      pool.on('warning', (warning) => void warnings.push(warning));
      pool.on('connection-opened', () => (opened += 1));
      onTestFinished(() => app.close());
      await app.init();
      return { warnings, logger, opened: () => opened };
    }

    it.runIf(isCurrentMysql).each([false, true])(
      'thanks to the cache is warned of once, with lazyConnect %s',
      async (lazyConnect) => {
        await fillCache();
        const app = await start({ url: remoteUrl, lazyConnect, pool: { min: 3 } });
        await expect.poll(app.opened).toBe(3);
        expect(app.warnings).toMatchObject([{ code: 'login-needs-password-cache' }]);
        expect(app.logger.warn.mock.calls[0]![0]).toContain('next restart');
        expect(await follow(app.warnings[0]!.message)).toHaveLength(6);
      },
    );

    it.runIf(isCurrentMysql)('thanks to the cache is warned of on a replica', async () => {
      await fillCache();
      const { warnings } = await start({ url: database.url, replicas: [{ url: remoteUrl }] });
      await expect
        .poll(() => warnings)
        .toMatchObject([{ message: expect.stringContaining(`login to ${REMOTE_HOST}:`) }]);
    });

    it.runIf(isCurrentMysql)('thanks to the cache is warned of by doctor', async () => {
      await fillCache();
      const { code, check } = await doctor([remoteUrl]);
      expect([code, check('login')!.status]).toEqual([0, 'warn']);
      expect(await follow(check('login')!.advice!)).toHaveLength(6);
    });

    it('without the cache is not warned of', async () => {
      const safe = isCurrentMysql
        ? [
            database.url,
            `${remoteUrl}?ssl-mode=no-verify`,
            `${remoteUrl}?allowPublicKeyRetrieval=true`,
            `${remoteUrl}?server-public-key-path=${dataDir}/public_key.pem`,
            `${remoteUrl}?socket=${server.socketPath}`,
          ]
        : [remoteUrl];
      // Root has no password, so there is nothing to cache.
      for (const url of [...safe, server.url.replace('127.0.0.1', REMOTE_HOST)]) {
        await fillCache();
        expect((await start({ url })).warnings).toEqual([]);
        const { code, check } = await doctor([url]);
        expect([code, check('login')]).toEqual([0, undefined]);
      }
    });
  });

  it.runIf(flavour === 'mysql')('is waited for while it is in offline mode', async () => {
    await database.admin('set global offline_mode = 1');
    onTestFinished(() => database.admin('set global offline_mode = 0'));
    const { check } = await doctor([database.url]);
    expect(check('connection')).toMatchObject({ diagnosis: 'unavailable' });

    const imports = [DatabaseModule.forRoot({ url: database.url })];
    const app = await Test.createTestingModule({ imports }).compile();
    app.useLogger(false);
    onTestFinished(() => app.close());
    const messages: string[] = [];
    app.get(DatabasePool).on('down', ({ message }) => {
      messages.push(message);
      void database.admin('set global offline_mode = 0');
    });
    await app.init();
    expect(messages).toEqual([expect.stringContaining('offline mode')]);
  });
});
