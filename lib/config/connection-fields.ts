import { hostName } from './address.js';
import { driverAccepts } from './driver-lookup.js';
import {
  callback,
  count,
  duration,
  durationOrZero,
  exactText,
  flag,
  isRecord,
  listOf,
  nested,
  oneOf,
  port,
  satisfying,
  trimmedText,
} from './fields.js';
import type { ConnectionOptions, UnsupportedDriverOption } from './options.js';

const refused = (reason: string): string => `is not supported: ${reason}`;
const driverPoolOption = (fix: string): string => refused(`mysql2's pool is not used; ${fix}`);

export const UNSUPPORTED_OPTIONS: Readonly<Record<UnsupportedDriverOption, string>> = {
  uri: refused('mysql2 would read it unchecked; use the url option'),
  multipleStatements: refused(
    'a second statement could end a transaction unseen; send statements one at a time',
  ),
  namedPlaceholders: refused('Kysely writes ? placeholders; pass values through its sql`` tag'),
  queryFormat: refused('it replaces the escaping of values; use a Kysely plugin to change queries'),
  rowsAsArray: refused('Kysely needs rows as objects; map the results instead'),
  nestTables: refused('Kysely needs flat rows; give the columns aliases instead'),
  pipelining: refused(
    'after a fault nobody could tell which statements ran; raise pool.max instead',
  ),
  isServer: refused('it makes mysql2 act as a server; remove it'),
  pool: driverPoolOption('put pool beside connection, not inside it'),
  connectionLimit: driverPoolOption('use pool.max'),
  maxIdle: driverPoolOption('use pool.min'),
  idleTimeout: driverPoolOption('use pool.idleTimeoutMs'),
  queueLimit: driverPoolOption('use pool.maxWaiting'),
  waitForConnections: driverPoolOption('use pool.maxWaiting and pool.acquireTimeoutMs'),
  resetOnRelease: driverPoolOption('remove it, changed connections are always reset'),
};

/** The offsets that both MySQL and mysql2 take. */
const TIMEZONE = /^(?:Z|local|[+-](?:0\d|1[0-3]):[0-5]\d|\+14:00)$/;
const UNKNOWN_CHARSET = 'is not a character set or collation that mysql2 supports';

const flagName = exactText.transform((name) => name.trim().toUpperCase());
const flagNames = listOf(flagName, 'must be an array of flag names')
  .preprocess((value) => (typeof value === 'string' ? value.split(',') : value))
  .refine(
    (names) => !names.includes('MULTI_STATEMENTS'),
    `with MULTI_STATEMENTS ${UNSUPPORTED_OPTIONS.multipleStatements}`,
  );

const dateTypes = listOf(oneOf(['DATE', 'DATETIME', 'TIMESTAMP']), 'must be an array').preprocess(
  (value) => (typeof value === 'string' ? value.match(/[^\s,"[\]]+/g) : value),
);

const record = satisfying(isRecord, 'must be an object');
const anyFunction = callback();

/** Options that can be written as text, and so also as URL parameters. */
export const textualFields = {
  host: hostName,
  port,
  socketPath: trimmedText,
  localAddress: trimmedText,
  user: exactText,
  password: satisfying(
    (value) => typeof value === 'string' || typeof value === 'function',
    'must be a string or a function',
  ),
  password1: exactText,
  password2: exactText,
  password3: exactText,
  database: exactText,
  charset: trimmedText.refine((charset) => driverAccepts({ charset }), UNKNOWN_CHARSET),
  charsetNumber: count(1).refine(
    (charsetNumber) => driverAccepts({ charsetNumber }),
    UNKNOWN_CHARSET,
  ),
  timezone: trimmedText.refine(
    (zone) => TIMEZONE.test(zone),
    "must be 'Z' for UTC, 'local', or an offset such as '+02:00'",
  ),
  sessionTimezone: trimmedText.refine(
    (zone) => zone === 'server' || (zone !== 'local' && TIMEZONE.test(zone)),
    "must be 'server', or an offset such as '+02:00'",
  ),
  connectTimeout: duration,
  enableKeepAlive: flag,
  keepAliveInitialDelay: durationOrZero,
  supportBigNumbers: flag.refine(
    (on) => on,
    'cannot be false: BIGINTs above 2^53 would be rounded; remove it, smaller ones stay numbers',
  ),
  bigNumberStrings: flag,
  decimalNumbers: flag,
  dateStrings: flag.or(dateTypes, 'must be true, false, or a list of DATE, DATETIME and TIMESTAMP'),
  jsonStrings: flag,
  stringifyObjects: flag,
  noBackslashEscapes: flag,
  flags: flagNames,
  compress: flag,
  trace: flag,
  disableEval: flag,
  gracefulEnd: flag,
  maxPreparedStatements: count(1),
  maxAllowedPacket: count(1),
  insecureAuth: flag,
  enableCleartextPlugin: flag,
  allowPublicKeyRetrieval: flag,
};

export const connectionFields = {
  ...textualFields,
  ssl: nested,
  passwordSha1: nested,
  credentials: anyFunction,
  serverPublicKey: nested.transform((key) => key || undefined),
  authPlugins: record,
  authSwitchHandler: anyFunction,
  connectAttributes: record,
  infileStreamFactory: anyFunction,
  typeCast: flag.or(anyFunction, 'must be true, false or a function'),
  stream: satisfying(
    (value) => typeof value === 'function',
    'must be a function that opens a stream, since each connection needs its own',
  ),
  debug: nested.transform((value) => flag.safeParse(value).data ?? value),
  Promise: anyFunction,
} satisfies Record<keyof ConnectionOptions, unknown>;
