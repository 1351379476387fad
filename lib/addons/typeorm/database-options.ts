import { isDeepStrictEqual } from 'node:util';
import type { PoolOptions } from 'mysql2';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { connectionFields } from '../../config/connection-fields.js';
import { driverAccepts, driverCollation, profileCertificates } from '../../config/driver-lookup.js';
import { isRecord } from '../../config/fields.js';
import type { DatabaseOptions } from '../../config/options.js';
import { sslFields } from '../../config/tls-request.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { isLayerOption, layerOptionsIn, type Options } from '../mysql2/pool-options.js';
import { isolationLevelOf } from './internals.js';
import type { TypeOrmDatabaseOptions } from './module-options.js';

type Warn = (message: string) => void;

const REFUSED: Readonly<Record<string, string>> = {
  replication:
    "move master's host and login to the top level, list the slaves in steady.replicas, and read " +
    'from them with @Transactional({ readOnly: true, replica: true })',
  multipleStatements:
    'a second statement could end a transaction unseen. Remove it, and give each statement a ' +
    'query() call of its own',
  namedPlaceholders: "remove it, and use ? in query(). The query builder's :names keep working",
  queryFormat: 'it replaces the escaping of values. Remove it, and use ? in query()',
  uri: "use TypeORM's url option",
};

/** This package's pool does what they are for, by rules of its own. */
const LEFT_TO_POOL = ['maxIdle', 'idleTimeout', 'waitForConnections', 'resetOnRelease'];

/** The offsets that mysql2 takes. In a URL the plus sign turns into a space. */
const DRIVER_TIMEZONE = /^(?:local|Z|[ +-]\d\d:\d\d)$/;

/** Options for connections that mean what TypeORM's own would. */
export async function databaseOptionsFor(
  options: TypeOrmDatabaseOptions,
  warn: Warn,
): Promise<DatabaseOptions> {
  const { connectionLimit, queueLimit, ...driverOptions } = await driverOptionsOf(options);
  const { steady = {} } = options;
  return {
    // The app may have yet to create its database.
    lazyConnect: Boolean(options.manualInitialization),
    ...steady,
    connection: { ...connectionFor(driverOptions, warn), ...steady.connection },
    // To mysql2, 0 means no limit.
    pool: {
      max: Number(connectionLimit) || undefined,
      maxWaiting: Number(queueLimit) || undefined,
      ...steady.pool,
    },
    transactions: { isolationLevel: isolationLevelOf(options), ...steady.transactions },
  };
}

/** Gives a reader of a pool's options, which refuses any that the module's connections lack. */
export async function poolOptionsReaderFor(
  options: TypeOrmDatabaseOptions,
): Promise<(given: PoolOptions) => Options> {
  const own = await driverOptionsOf(options);
  return (given) => {
    const asked = withoutBlanks(given as Options);
    const changed = Object.keys({ ...own, ...asked }).filter(
      (name) => !isLayerOption(name) && !isDeepStrictEqual(own[name], asked[name]),
    );
    if (changed.length === 0) return layerOptionsIn(given);
    throw new DatabaseConfigError([
      `this DataSource would use the connections of TypeOrmDatabaseModule, but differs in ` +
        `${changed.join(', ')}. Make the change in the module's options, with useFactory for ` +
        'example. For a second DataSource with connections of its own, set driver: undefined',
    ]);
  };
}

/** Asks TypeORM what it would hand to mysql2, so that `url` and `extra` count as they did. */
async function driverOptionsOf(options: TypeOrmDatabaseOptions): Promise<Options> {
  if (options?.type !== 'mysql' && options?.type !== 'mariadb') {
    throw new DatabaseConfigError(["type must be 'mysql' or 'mariadb'"]);
  }
  assertSupported({ replication: (options as Options).replication });
  let asked: Options | undefined;
  const driver = {
    createPool(given: Options): never {
      asked = given;
      throw new Error('This pool is never opened.');
    },
  };
  const probe = { ...options, driver, connectorPackage: 'mysql2', cache: false };
  await new DataSource(probe as DataSourceOptions).driver.connect().catch((error: unknown) => {
    if (!asked) throw error;
  });
  assertSupported(asked!);
  return withoutBlanks(asked!);
}

function assertSupported(options: Options): void {
  const problems = Object.entries(REFUSED)
    .filter(([name]) => options[name])
    .map(([name, advice]) => `${name} is not supported: ${advice}`);
  if (problems.length > 0) throw new DatabaseConfigError(problems);
}

/** mysql2 takes these for absent. They come from environment variables that are not set. */
function withoutBlanks(options: Options): Options {
  return Object.fromEntries(
    Object.entries(options).filter(([, value]) => value || value === false),
  );
}

function connectionFor(options: Options, warn: Warn): Options {
  const { timezone = 'local', ssl, ...others } = options;
  const forConnection = Object.entries(others).filter(
    ([name]) => !isLayerOption(name) && !LEFT_TO_POOL.includes(name),
  );
  const charset = others.charset as string | undefined;
  const isCharsetKnown = charset === undefined || driverAccepts({ charset });
  return {
    host: 'localhost',
    // Without a number, the connection would get the database's collation.
    charsetNumber: isCharsetKnown ? driverCollation(charset) : undefined,
    ...known(Object.fromEntries(forConnection), connectionFields, 'extra', warn),
    timezone: timezoneFor(timezone as string, warn),
    sessionTimezone: 'server',
    ssl: sslFor(ssl, warn),
  };
}

function known(options: Options, fields: object, path: string, warn: Warn): Options {
  const kept: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(options)) {
    if (Object.hasOwn(fields, name)) kept[name] = value;
    else if (value) warn(`${path}.${name} has no effect, and is ignored.`);
  }
  return kept;
}

function timezoneFor(given: string, warn: Warn): string {
  if (DRIVER_TIMEZONE.test(given)) return given.replace(' ', '+');
  warn(
    `mysql2 does not know the timezone '${given}', so dates are in UTC. Write 'Z' or an offset.`,
  );
  return 'Z';
}

/** mysql2 checks the host's name only on request. */
function sslFor(given: unknown, warn: Warn): unknown {
  const ssl = given === 'Amazon RDS' ? { ca: profileCertificates(given) } : given;
  if (!isRecord(ssl)) return ssl;
  return { verifyIdentity: false, ...known(withoutBlanks(ssl), sslFields, 'ssl', warn) };
}
