import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { ConfigService } from '@nestjs/config';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { databaseOptionsFromEnv } from '../../lib/config/from-env.js';
import { resolveSettings } from '../../lib/config/resolve-settings.js';
import { pem, pemFolder } from './pem-fixture.js';
import { problemsOf } from './problems-of.js';

const { folder, caFile } = pemFolder();
const url = 'mysql://app:secret@db/bank';
const read = (env: Record<string, string>) => databaseOptionsFromEnv({ DATABASE_URL: url, ...env });

describe('databaseOptionsFromEnv', () => {
  it('reads values as env files leave them', () => {
    expect(
      databaseOptionsFromEnv({
        '\ufeffDATABASE_URL': `"${url}"\r`,
        'DATABASE_POOL_MAX ': ' 20\r',
        DATABASE_POOL_MIN: '',
        DATABASE_VERIFY_COMMIT: "'yes'",
        DATABASE_FAILOVER_HOSTS: 'db-2, [::1]:3307,',
        DATABASE_REPLICA_URLS: 'mysql://r1, mysql://reader:a,b@r2',
      }),
    ).toEqual({
      url,
      pool: { max: 20 },
      transactions: { verifyCommit: true },
      failoverHosts: ['db-2', '[::1]:3307'],
      replicas: [{ url: 'mysql://r1' }, { url: 'mysql://reader:a,b@r2' }],
    });
  });

  it.each([
    '\ufeff# Production\nDATABASE_SSL=true',
    '\ufeff# Production\r\n\r\n# TLS\r\nexport DATABASE_SSL=true',
    '\ufeffexport DATABASE_SSL=true',
    'PORT=1\n  # TLS\nDATABASE_SSL=true',
    '\ufeff# Production\n# DATABASE_POOL_MAX=3\nDATABASE_SSL=true',
  ])("reads what Node's --env-file makes of %j", (file) => {
    expect(read({ ...parseEnv(file) } as any)).toEqual({ url, connection: { ssl: 'true' } });
  });

  it('prefers a real variable to one behind a comment', () => {
    const [real, hidden] = [{ DATABASE_POOL_MAX: '2' }, { '\ufeff# a\nDATABASE_POOL_MAX': '3' }];
    expect(read({ ...real, ...hidden }).pool).toEqual({ max: 2 });
    expect(read({ ...hidden, ...real }).pool).toEqual({ max: 2 });
  });

  it('reads a ConfigService, with the values that a schema has converted', () => {
    const config = new ConfigService({
      DATABASE_URL: url,
      DATABASE_POOL_MAX: 20,
      DATABASE_VERIFY_COMMIT: true,
      DATABASE_FAILOVER_HOSTS: ['db-2', 'db-3'],
    });
    expect(databaseOptionsFromEnv(config)).toEqual({
      url,
      pool: { max: 20 },
      transactions: { verifyCommit: true },
      failoverHosts: ['db-2', 'db-3'],
    });
  });

  it('finds misspelled variables through a ConfigService too', () => {
    vi.stubEnv('DATABASE_POOL_MXA', '5');
    onTestFinished(() => void vi.unstubAllEnvs());
    const config = new ConfigService({ DATABASE_URL: url, DATABASE_SSL_MODE: 'REQUIRED' });
    expect(problemsOf(() => databaseOptionsFromEnv(config))).toEqual([
      expect.stringContaining('did you mean DATABASE_SSL?'),
      expect.stringContaining('did you mean DATABASE_POOL_MAX?'),
    ]);
  });

  it.each([url, null])('says what it takes in place of %j', (source: any) => {
    expect(problemsOf(() => databaseOptionsFromEnv(source))).toEqual([
      expect.stringContaining('takes an object like process.env'),
    ]);
  });

  it.each(['read committed', 'READ-COMMITTED', '"read_committed"'])(
    'reads the level %s',
    (level) => {
      const { transactions } = resolveSettings(read({ DATABASE_ISOLATION_LEVEL: level }));
      expect(transactions.isolationLevel).toBe('read committed');
    },
  );

  it('reads the switches for the login', () => {
    const env = {
      DATABASE_ALLOW_PUBLIC_KEY_RETRIEVAL: 'no',
      DATABASE_ENABLE_CLEARTEXT_PLUGIN: '1',
    };
    expect(read(env).connection).toEqual({
      allowPublicKeyRetrieval: false,
      enableCleartextPlugin: true,
    });
  });

  it('reads separate variables, and keeps the password as it is', () => {
    expect(
      read({
        DATABASE_URL: '',
        DATABASE_HOST: 'db\r',
        DATABASE_PORT: '3307',
        DATABASE_USER: 'app',
        DATABASE_PASSWORD: 'p #%41"\r',
        DATABASE_NAME: 'bank',
      }),
    ).toEqual({
      connection: { host: 'db', port: 3307, user: 'app', password: 'p #%41"', database: 'bank' },
    });
  });

  it('reads a password file anew for each connection', async () => {
    const file = join(folder, 'password');
    writeFileSync(file, '\ufefffirst\r\n');
    const password = read({ DATABASE_PASSWORD_FILE: file }).connection
      ?.password as () => Promise<string>;
    expect(await password()).toBe('first');
    writeFileSync(file, 'second');
    expect(await password()).toBe('second');
  });

  it('refuses a password file in UTF-16', () => {
    const file = join(folder, 'utf16');
    writeFileSync(file, '\ufeffsecret', 'utf16le');
    expect(problemsOf(() => read({ DATABASE_PASSWORD_FILE: file }))).toEqual([
      'DATABASE_PASSWORD_FILE names a file that is not UTF-8',
    ]);
  });

  it.each([
    [{ DATABASE_SSL: 'true' }, { verifyIdentity: true }],
    [{ DATABASE_SSL_CA: caFile }, { ca: pem, verifyIdentity: true }],
    [{ DATABASE_SSL_CA: pem.replaceAll('\n', '\\n') }, { ca: pem, verifyIdentity: true }],
    [
      { DATABASE_SSL: 'VERIFY_CA', DATABASE_SSL_CA: caFile },
      { ca: pem, verifyIdentity: false },
    ],
  ])('turns TLS on for %j', (env, expected) => {
    expect(resolveSettings(read(env)).endpoints[0].ssl).toEqual({
      rejectUnauthorized: true,
      ...expected,
    });
  });

  it("leaves the app's and the platform's variables alone", () => {
    expect(
      read({
        DATABASE_URL_TEST: 'x',
        DATABASE_HOST2: 'x',
        DATABASE_TYPE: 'mysql',
        DATABASE_USERNAME: 'x',
        DATABASE_PORT: 'tcp://10.0.0.1:3306',
      }),
    ).toEqual({ url });
  });

  it('says that the URL is missing', () => {
    expect(problemsOf(() => databaseOptionsFromEnv({}))).toEqual([
      expect.stringMatching(/^DATABASE_URL is missing.*DATABASE_HOST$/),
    ]);
  });

  it.each([
    [{ DATABASE_URL: '\r' }, 'DATABASE_URL is empty'],
    [{ DATABASE_URL: 'mysql://app:a/b@db' }, 'DATABASE_URL is ambiguous'],
    [{ DATABASE_PASSWORD: '"secret"' }, 'DATABASE_PASSWORD has quotes or white space'],
    [{ DATABASE_PASSWORD: 'secret ' }, 'DATABASE_PASSWORD has quotes or white space'],
    [{ DATABASE_PASSWORD: 's\ufffdcret' }, 'DATABASE_PASSWORD is not valid UTF-8'],
    [{ DATABASE_ISOLATION_LEVEL: 'read comitted' }, "did you mean 'read committed'?"],
    [{ 'DATABASE_SSL: true\nPORT': '1' }, 'DATABASE_SSL has no "="'],
    [{ '\ufffd\ufffdD': '' }, 'is in UTF-16'],
    [{ DATABASE_POOL_MAX: 'ten' }, 'DATABASE_POOL_MAX must be a whole number'],
    [
      { DATABASE_POOL_MIN: '5', DATABASE_POOL_MAX: '2' },
      'DATABASE_POOL_MIN (5) must not exceed DATABASE_POOL_MAX (2)',
    ],
    [{ DATABASE_POOL_MXA: '5' }, 'did you mean DATABASE_POOL_MAX?'],
    [{ DATABASE_QUERY_TIMEOUT: '5' }, 'did you mean DATABASE_QUERY_TIMEOUT_MS?'],
    [{ DATABASE_SSL_MODE: 'REQUIRED' }, 'did you mean DATABASE_SSL?'],
    [
      { DATABASE_URL: '', DATABASE_HOST: 'db', DATABASE_USERNAME: 'app' },
      'did you mean DATABASE_USER?',
    ],
    [
      { DATABASE_URL: `${url}?ssl=true`, DATABASE_SSL: 'off' },
      'DATABASE_URL parameter ssl and DATABASE_SSL disagree',
    ],
    [{ DATABASE_SSL: 'off', DATABASE_SSL_CA: caFile }, 'DATABASE_SSL and DATABASE_SSL_CA disagree'],
    [{ DATABASE_REPLICA_URLS: 'r1' }, 'DATABASE_REPLICA_URLS[0] must start with'],
    [{ DATABASE_FAILOVER_HOSTS: 'a,b:c' }, 'DATABASE_FAILOVER_HOSTS[1] must be'],
    [{ DATABASE_PASSWORD_FILE: folder }, 'DATABASE_PASSWORD_FILE names a file that cannot be read'],
    [{ DATABASE_PASSWORD_FILE: caFile, DATABASE_PASSWORD: 'x' }, 'both set'],
  ])('names the variable in %j', (env, text) => {
    expect(problemsOf(() => read(env))).toEqual([expect.stringContaining(text)]);
  });
});
