import type { Field } from './field.js';
import {
  count,
  duration,
  durationOrZero,
  exactText,
  flag,
  port,
  trimmedText,
  unwrap,
} from './fields.js';
import { isolationLevelText } from './isolation-level.js';
import { editDistance } from './unknown-keys.js';

export const PREFIX = 'DATABASE_';

export const withoutLineEnd = (text: string): string => text.replace(/[\r\n]+$/, '');

// Some loaders leave quotes and spaces on a value, and some passwords have them: neither is guessed.
const password = exactText
  .transform(withoutLineEnd)
  .refine(
    (text) => unwrap(text) === text,
    'has quotes or white space around it; remove them, or if they belong to it, use DATABASE_PASSWORD_FILE',
  );

const separatedBy = (separator: RegExp): Field<string[]> =>
  trimmedText.transform((text) => text.split(separator).filter((item) => item !== ''));

// A comma inside a password is not followed by a scheme.
const replicas = separatedBy(/[\s,]+(?=[\w:+]+:\/\/|$)/).transform((urls) =>
  urls.map((url) => ({ url })),
);

/** Variables that each set one option. */
export const VARIABLES: Readonly<Record<string, readonly [path: string, field: Field]>> = {
  DATABASE_URL: ['url', trimmedText],
  DATABASE_HOST: ['connection.host', trimmedText],
  DATABASE_PORT: ['connection.port', port],
  DATABASE_SOCKET: ['connection.socketPath', trimmedText],
  DATABASE_USER: ['connection.user', trimmedText],
  DATABASE_PASSWORD: ['connection.password', password],
  DATABASE_NAME: ['connection.database', trimmedText],
  DATABASE_SSL: ['connection.ssl', trimmedText],
  DATABASE_ALLOW_PUBLIC_KEY_RETRIEVAL: ['connection.allowPublicKeyRetrieval', flag],
  DATABASE_ENABLE_CLEARTEXT_PLUGIN: ['connection.enableCleartextPlugin', flag],
  DATABASE_TIMEZONE: ['connection.timezone', trimmedText],
  DATABASE_CONNECT_TIMEOUT_MS: ['connection.connectTimeout', duration],
  DATABASE_FAILOVER_HOSTS: ['failoverHosts', separatedBy(/[\s,]+/)],
  DATABASE_REPLICA_URLS: ['replicas', replicas],
  DATABASE_POOL_MIN: ['pool.min', count(0)],
  DATABASE_POOL_MAX: ['pool.max', count(1)],
  DATABASE_POOL_MAX_WAITING: ['pool.maxWaiting', count(0)],
  DATABASE_POOL_ACQUIRE_TIMEOUT_MS: ['pool.acquireTimeoutMs', duration],
  DATABASE_POOL_IDLE_TIMEOUT_MS: ['pool.idleTimeoutMs', duration],
  DATABASE_POOL_MAX_LIFETIME_MS: ['pool.maxLifetimeMs', duration],
  DATABASE_STARTUP_TIMEOUT_MS: ['startupTimeoutMs', duration],
  DATABASE_LAZY_CONNECT: ['lazyConnect', flag],
  DATABASE_QUERY_TIMEOUT_MS: ['queryTimeoutMs', durationOrZero],
  DATABASE_TRANSACTION_TIMEOUT_MS: ['transactions.timeoutMs', durationOrZero],
  DATABASE_ISOLATION_LEVEL: ['transactions.isolationLevel', isolationLevelText],
  DATABASE_VERIFY_COMMIT: ['transactions.verifyCommit', flag],
  DATABASE_RETRY_MAX_ATTEMPTS: ['retry.maxAttempts', count(1)],
  DATABASE_RETRY_DEADLINE_MS: ['retry.deadlineMs', duration],
  DATABASE_SHUTDOWN_TIMEOUT_MS: ['shutdownTimeoutMs', durationOrZero],
  DATABASE_SLOW_QUERY_MS: ['logging.slowQueryMs', durationOrZero],
};

export const PASSWORD_FILE = 'DATABASE_PASSWORD_FILE';
export const SERVER_PUBLIC_KEY = 'DATABASE_SERVER_PUBLIC_KEY';
export const PEM_VARIABLES = {
  DATABASE_SSL_CA: 'ca',
  DATABASE_SSL_CERT: 'cert',
  DATABASE_SSL_KEY: 'key',
};

export const KNOWN_VARIABLES = [
  ...Object.keys(VARIABLES),
  ...Object.keys(PEM_VARIABLES),
  PASSWORD_FILE,
  SERVER_PUBLIC_KEY,
];

/** Names from other tools. Ignoring these would silently drop TLS. */
const TLS_SYNONYMS = ['SSL_MODE', 'SSLMODE', 'SSL_ENABLED', 'USE_SSL', 'TLS'].map(
  (name) => PREFIX + name,
);

/** Names from other tools that matter only where no URL gives the login. */
const LOGIN_SYNONYMS = new Map([
  ['DATABASE_USERNAME', 'DATABASE_USER'],
  ['DATABASE_PASS', 'DATABASE_PASSWORD'],
  ['DATABASE_DB', 'DATABASE_NAME'],
]);

/** What to ask a source for that cannot list its names. */
export const NAMES_OF_INTEREST = [...KNOWN_VARIABLES, ...TLS_SYNONYMS, ...LOGIN_SYNONYMS.keys()];

/** The variable of ours that `name` was meant to be. Strict, since the app has variables too. */
export function intendedVariable(name: string, hasUrl: boolean): string | undefined {
  if (KNOWN_VARIABLES.includes(name)) return undefined;
  const typed = name.toUpperCase();
  if (TLS_SYNONYMS.includes(typed)) return 'DATABASE_SSL';
  if (!hasUrl && LOGIN_SYNONYMS.has(typed)) return LOGIN_SYNONYMS.get(typed);
  // DATABASE_HOST2 is a second database, not a typo.
  if (/\d$/.test(typed)) return undefined;
  return KNOWN_VARIABLES.find(
    (known) => known === `${typed}_MS` || editDistance(typed, known) <= 1,
  );
}
