import { CamelCasePlugin } from 'kysely';
import { describe, expect, it } from 'vitest';
import { UNSUPPORTED_OPTIONS } from '../../lib/config/connection-fields.js';
import { resolveSettings } from '../../lib/config/resolve-settings.js';
import { problemsOf } from './problems-of.js';

const url = 'mysql://app:secret@db:3307/bank';
const problems = (options: any) => problemsOf(() => resolveSettings(options));

describe('resolveSettings', () => {
  it('fills in the documented defaults', () => {
    expect(resolveSettings({ url })).toEqual({
      endpoints: [
        {
          host: 'db',
          port: 3307,
          user: 'app',
          password: 'secret',
          database: 'bank',
          timezone: 'Z',
          supportBigNumbers: true,
          connectTimeout: 5_000,
          enableKeepAlive: true,
          keepAliveInitialDelay: 30_000,
        },
      ],
      replicas: [],
      pool: {
        min: 1,
        max: 10,
        acquireTimeoutMs: 10_000,
        maxWaiting: 10_000,
        validateAfterIdleMs: 500,
        validationTimeoutMs: 1_000,
        keepaliveMs: 60_000,
        idleTimeoutMs: 600_000,
        maxLifetimeMs: 1_800_000,
        leakWarningMs: 0,
      },
      startupTimeoutMs: 30_000,
      lazyConnect: false,
      queryTimeoutMs: 30_000,
      transactions: {
        timeoutMs: 60_000,
        verifyCommit: false,
        explicitBegin: false,
        markerRetentionMs: 3_600_000,
        idempotencyRetentionMs: 86_400_000,
      },
      retry: { maxAttempts: 10, initialDelayMs: 20, maxDelayMs: 2_000, deadlineMs: 30_000 },
      shutdownTimeoutMs: 10_000,
      logging: { slowQueryMs: 1_000, repeatedQueryThreshold: 0, parameters: false },
      migrations: { runOnStart: false, lockTimeoutMs: 600_000, allowUnorderedMigrations: false },
      kysely: {},
    });
  });

  it('takes numbers and booleans as text', () => {
    expect(
      resolveSettings({
        url,
        lazyConnect: 'TRUE\r',
        pool: { max: ' "20" ' },
        logging: { parameters: 'false' },
        connection: { port: '3308' },
      }),
    ).toMatchObject({
      lazyConnect: true,
      pool: { max: 20 },
      logging: { parameters: false },
      endpoints: [{ port: 3308 }],
    });
  });

  it.each(['', '5s', '1e3', '0x10', '1,000', '1.000', 1.5, -1, NaN, Infinity, 2 ** 31, null, true])(
    'refuses %j as a duration',
    (queryTimeoutMs) => {
      expect(problems({ url, queryTimeoutMs })).toEqual([
        'queryTimeoutMs must be a whole number of milliseconds from 0 to 2147483647',
      ]);
    },
  );

  it('lets a retention outlast a timer', () => {
    const transactions = { idempotencyRetentionMs: 90 * 86_400_000 };
    expect(resolveSettings({ url, transactions }).transactions).toMatchObject(transactions);
  });

  it('treats undefined as not given', () => {
    const options = {
      url,
      retry: undefined,
      pool: { max: undefined },
      connection: { host: undefined, ssl: undefined },
      other: undefined,
    };
    expect(resolveSettings(options)).toEqual(resolveSettings({ url }));
  });

  it('lists every problem in one error', () => {
    expect(
      problems({
        url: `${url}?sslmod=required`,
        lazyConect: true,
        host: 'db',
        connection: { username: 'app', ssl: { rejectUnauthorised: false } },
        pool: { min: 5, max: 2, acquireTimeout: 1, keepaliveMs: 0 },
        replicas: [{ url, maxLag: 1 }],
        retry: true,
      }),
    ).toEqual([
      'lazyConect is unknown; did you mean "lazyConnect"?',
      'host belongs in connection, as connection.host',
      'url parameter sslmod is unknown; did you mean "ssl-mode"?',
      'connection.username is unknown; did you mean "user"?',
      'connection.ssl.rejectUnauthorised is unknown; did you mean "rejectUnauthorized"?',
      'pool.acquireTimeout is unknown; did you mean "acquireTimeoutMs"?',
      'pool.keepaliveMs must be a whole number of milliseconds from 1 to 2147483647',
      'pool.min (5) must not exceed pool.max (2)',
      'replicas[0].maxLag is unknown; did you mean "maxLagMs"?',
      'retry must be an object, or false to turn retries off',
    ]);
  });

  it.each([
    [undefined, 'url is missing'],
    [{ url: undefined, connection: { user: 'app' } }, 'url is missing'],
    [{ url: ' ""\r' }, 'url is empty'],
    [{ url: null }, 'url must be a string'],
    [url, 'options must be an object'],
    [{ url, pool: 5 }, 'pool must be an object'],
    [{ url, constructor: 1 }, 'constructor is unknown'],
    [{ url, connection: { host: 'db:3306' } }, 'connection.host must be a host name'],
    [{ url, connection: { password: 1234 } }, 'connection.password must be a string'],
    [{ url, connection: { timezone: 'UTC' } }, "must be 'Z' for UTC"],
    [{ url, connection: { charset: 'utf-9' } }, 'connection.charset is not a character set'],
    [{ url, connection: { charset: 8 } }, 'connection.charset must be a string'],
    [{ url, connection: { supportBigNumbers: false } }, 'would be rounded'],
    [{ url, connection: { flags: ['MULTI_STATEMENTS'] } }, 'one at a time'],
    [{ url: `${url}?flags=-FOUND_ROWS,%20multi_statements` }, 'one at a time'],
    [{ url, kysely: { plugins: [CamelCasePlugin] } }, 'plugin instances'],
    [{ url, failoverHosts: ['db-2:x'] }, 'failoverHosts[0] must be one host'],
    [{ url, replicas: [{}] }, 'replicas[0].url is missing'],
  ])('refuses %j', (options, text) => {
    expect(problems(options)).toEqual([expect.stringContaining(text)]);
  });

  it.each(Object.keys(UNSUPPORTED_OPTIONS))('refuses the driver option %s', (name) => {
    expect(problems({ url: `${url}?${name}=true`, connection: { [name]: true } })).toEqual([
      expect.stringMatching(`^url parameter ${name} is not supported: .+; .+`),
      expect.stringMatching(`^connection.${name} is not supported: .+; .+`),
    ]);
  });

  it('lets a default yield to a given value', () => {
    expect(resolveSettings({ url, pool: { min: 25 } }).pool).toMatchObject({ min: 25, max: 25 });
  });

  it('lets connection override the URL', () => {
    const password = () => 'rotated';
    const [endpoint] = resolveSettings({
      url: `${url}?socket=/run/db.sock`,
      connection: { host: '[::1]', password },
    }).endpoints;
    expect(endpoint).toMatchObject({ host: '::1', user: 'app', password });
    expect(endpoint.socketPath).toBeUndefined();
  });

  it("freezes its own objects and leaves the user's alone", () => {
    const plugin = new CamelCasePlugin();
    const options = {
      url,
      pool: { max: 3 },
      connection: { ssl: {}, flags: ['-FOUND_ROWS'] },
      kysely: { plugins: [plugin] },
      replicas: [{ url }],
    };
    const settings = resolveSettings(options);
    const { endpoints, replicas, kysely } = settings;
    const ours = [
      settings,
      ...Object.values(settings),
      endpoints[0],
      endpoints[0].flags,
      replicas[0],
      replicas[0]!.pool,
      kysely.plugins,
    ];
    const theirs = [
      options,
      options.pool,
      options.connection.ssl,
      options.connection.flags,
      options.kysely.plugins,
      plugin,
    ];
    expect(ours.filter((value) => !Object.isFrozen(value))).toEqual([]);
    expect(theirs.filter((value) => !Object.isExtensible(value))).toEqual([]);
    expect(options.connection.ssl).toEqual({});
    expect(kysely.plugins?.[0]).toBe(plugin);
  });

  it('gives failover hosts the login and TLS of the primary', () => {
    const [primary, ...others] = resolveSettings({
      url: `${url}?ssl=true`,
      failoverHosts: ['db-2', '[::1]:3309', 'fd00::2'],
    }).endpoints;
    expect(others).toEqual([
      { ...primary, host: 'db-2' },
      { ...primary, host: '::1', port: 3309, allowPublicKeyRetrieval: true },
      { ...primary, host: 'fd00::2' },
    ]);
  });

  it('lets replicas inherit what they leave out', () => {
    const { endpoints, replicas, pool } = resolveSettings({
      url: `${url}?ssl=true`,
      pool: { min: 5, acquireTimeoutMs: 700 },
      replicas: [
        { connection: { host: 'r1' } },
        { url: 'mysql://reader:other@r2', pool: { max: 2 }, maxLagMs: 0 },
      ],
    });
    expect(replicas).toEqual([
      { endpoint: { ...endpoints[0], host: 'r1' }, pool, maxLagMs: 10_000, checkIntervalMs: 1_000 },
      {
        endpoint: { ...endpoints[0], host: 'r2', port: 3306, user: 'reader', password: 'other' },
        pool: { ...pool, min: 2, max: 2 },
        maxLagMs: 0,
        checkIntervalMs: 1_000,
      },
    ]);
  });

  it("does not send a replica's reads to the primary's socket", () => {
    const { replicas } = resolveSettings({
      connection: { socketPath: '/run/db.sock' },
      replicas: [{ url: 'mysql://r1' }],
    });
    expect(replicas[0]!.endpoint.socketPath).toBeUndefined();
  });
});
