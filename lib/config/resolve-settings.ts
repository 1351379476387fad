import { connectionFields, UNSUPPORTED_OPTIONS } from './connection-fields.js';
import { driverIsTooOld } from './driver-lookup.js';
import { readFailoverHosts, readServer, toEndpoint, type Server } from './endpoint-settings.js';
import {
  callback,
  count,
  duration,
  durationOrZero,
  flag,
  isRecord,
  list,
  nested,
  retention,
  satisfying,
} from './fields.js';
import { isolationLevelText } from './isolation-level.js';
import { readMigrations } from './migration-settings.js';
import type {
  DatabaseOptions,
  LoggingOptions,
  ReplicaOptions,
  TransactionDefaults,
} from './options.js';
import { DEFAULT_POOL, readPool, withPoolMax } from './pool-settings.js';
import { Problems } from './problems.js';
import { DEFAULT_RETRY, readRetry } from './retry-settings.js';
import { readSection } from './section.js';
import type { PoolSettings, ReplicaSettings, Settings } from './settings.js';

const databaseFields = {
  url: nested,
  connection: nested,
  failoverHosts: list,
  replicas: list,
  pool: nested,
  onConnect: callback<Settings['onConnect']>(),
  startupTimeoutMs: duration,
  lazyConnect: flag,
  queryTimeoutMs: durationOrZero,
  transactions: nested,
  retry: nested,
  shutdownTimeoutMs: durationOrZero,
  logging: nested,
  migrations: nested,
  kysely: nested,
} satisfies Record<keyof DatabaseOptions, unknown>;

const replicaFields = {
  url: nested,
  connection: nested,
  pool: nested,
  maxLagMs: durationOrZero,
  checkIntervalMs: duration,
} satisfies Record<keyof ReplicaOptions, unknown>;

const transactionFields = {
  timeoutMs: durationOrZero,
  verifyCommit: flag,
  explicitBegin: flag,
  isolationLevel: isolationLevelText,
  markerRetentionMs: retention,
  idempotencyRetentionMs: retention,
} satisfies Record<keyof TransactionDefaults, unknown>;

const loggingFields = {
  slowQueryMs: durationOrZero,
  repeatedQueryThreshold: count(0),
  parameters: flag,
} satisfies Record<keyof LoggingOptions, unknown>;

const isPlugin = (value: unknown): boolean =>
  isRecord(value) &&
  typeof value.transformQuery === 'function' &&
  typeof value.transformResult === 'function';
const isLogLevel = (value: unknown): boolean => value === 'query' || value === 'error';

const kyselyFields = {
  plugins: satisfying<NonNullable<Settings['kysely']['plugins']>>(
    (value) => Array.isArray(value) && value.every(isPlugin),
    'must be an array of plugin instances, such as [new CamelCasePlugin()]',
  ).transform((plugins) => Object.freeze([...plugins]) as typeof plugins),
  log: satisfying<NonNullable<Settings['kysely']['log']>>(
    (value) => typeof value === 'function' || (Array.isArray(value) && value.every(isLogLevel)),
    "must be a function, or an array of 'query' and 'error'",
  ).transform((log) => (typeof log === 'function' ? log : Object.freeze([...log]))),
};

/** Keys that mysql2 and TypeORM take at the top level. */
const MISPLACED: Readonly<Record<string, string>> = {
  ...UNSUPPORTED_OPTIONS,
  ...Object.fromEntries(
    Object.keys(connectionFields).map((key) => [
      key,
      `belongs in connection, as connection.${key}`,
    ]),
  ),
  username: 'belongs in connection, as connection.user',
};

/** Checks the options and fills in defaults. One `DatabaseConfigError` lists every problem. */
export function resolveSettings(options: DatabaseOptions): Settings {
  const problems = new Problems();
  if (options !== undefined && !isRecord(options)) {
    problems.add('options', 'must be an object, such as { url }');
    problems.throwIfAny();
  }
  if (driverIsTooOld()) problems.add('mysql2', 'is too old; update it to 3.26.6 or later');
  const settings = readSettings(options, problems);
  problems.throwIfAny();
  return settings;
}

/** The result means nothing if a problem was added. */
export function readSettings(options: unknown, problems: Problems): Settings {
  const given = readSection(databaseFields, options, '', problems, MISPLACED);
  const primary = readServer(given, '', problems);
  const failovers = readFailoverHosts(primary, given.failoverHosts ?? [], problems);
  const pool = readPool(withPoolMax(DEFAULT_POOL, primary.poolMax), given.pool, 'pool', problems);
  const replicas = Array.from(given.replicas ?? [], (replica, index) =>
    readReplica(replica, `replicas[${index}]`, primary, pool, problems),
  );
  return Object.freeze({
    endpoints: Object.freeze([toEndpoint(primary), ...failovers] as const),
    replicas: Object.freeze(replicas),
    pool,
    onConnect: given.onConnect,
    startupTimeoutMs: given.startupTimeoutMs ?? 30_000,
    lazyConnect: given.lazyConnect ?? false,
    queryTimeoutMs: given.queryTimeoutMs ?? 30_000,
    transactions: Object.freeze({
      timeoutMs: 60_000,
      verifyCommit: false,
      explicitBegin: false,
      markerRetentionMs: 3_600_000,
      idempotencyRetentionMs: 86_400_000,
      ...readSection(transactionFields, given.transactions, 'transactions', problems),
    }),
    retry: readRetry(DEFAULT_RETRY, given.retry, problems),
    shutdownTimeoutMs: given.shutdownTimeoutMs ?? 10_000,
    logging: Object.freeze({
      slowQueryMs: 1_000,
      repeatedQueryThreshold: 0,
      parameters: false,
      ...readSection(loggingFields, given.logging, 'logging', problems),
    }),
    migrations: readMigrations(given, problems),
    kysely: Object.freeze(readSection(kyselyFields, given.kysely, 'kysely', problems)),
  });
}

function readReplica(
  input: unknown,
  path: string,
  primary: Server,
  primaryPool: PoolSettings,
  problems: Problems,
): ReplicaSettings {
  const given = readSection(replicaFields, input, path, problems, MISPLACED);
  const server = readServer(given, path, problems, primary);
  return Object.freeze({
    endpoint: toEndpoint(server),
    pool: readPool(withPoolMax(primaryPool, server.poolMax), given.pool, `${path}.pool`, problems),
    maxLagMs: given.maxLagMs ?? 10_000,
    checkIntervalMs: given.checkIntervalMs ?? 1_000,
  });
}
