import { textualFields, UNSUPPORTED_OPTIONS } from './connection-fields.js';
import type { Field } from './field.js';
import { count, flag, MAX_TIMER_MS, nested, trimmedText, wholeNumber } from './fields.js';
import type { TlsRequest } from './tls-request.js';
import { fold } from './unknown-keys.js';

// Parameters of other drivers (JDBC, Python, Rails, .NET), as hosting consoles print them.

/** What one such parameter means here. */
interface Meaning {
  readonly options?: Readonly<Record<string, unknown>>;
  readonly tls?: Omit<TlsRequest, 'source'>;
  /** A check that is turned off by name. */
  readonly relaxedTls?: Omit<TlsRequest, 'source' | 'enabled'>;
  readonly poolMax?: number;
}

const NOTHING: Meaning = {};
const tlsWith = (options: TlsRequest['options']): Meaning => ({ tls: { enabled: true, options } });
const ANY_CERTIFICATE: Meaning = { relaxedTls: { options: { rejectUnauthorized: false } } };
const ANY_HOST: Meaning = { relaxedTls: { caSuffices: true, options: {} } };

const either = (ifTrue: Meaning, ifFalse: Meaning): Field<Meaning> =>
  flag.transform((on) => (on ? ifTrue : ifFalse));

function toOffset(zone: string): string {
  if (/^(?:Etc\/)?(?:UTC|GMT|Z)$/i.test(zone)) return 'Z';
  if (/^local$/i.test(zone)) return 'local';
  const [, sign, hours, minutes = '00'] =
    /^(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?$/i.exec(zone) ?? [];
  return hours === undefined ? zone : `${sign}${hours.padStart(2, '0')}:${minutes}`;
}

const timeZone = trimmedText
  .transform(toOffset)
  .refine(
    (zone) => textualFields.timezone.safeParse(zone).success,
    'must be UTC or an offset such as +02:00, because mysql2 does not support named time zones',
  )
  .transform((timezone): Meaning => ({ options: { timezone } }));

const tlsVersions = trimmedText
  .transform((text) => text.split(/\s*,\s*/).sort())
  .refine(
    (versions) => versions.every((version) => /^TLSv1\.[23]$/.test(version)),
    'must list TLSv1.2, TLSv1.3 or both',
  )
  .transform((versions) => tlsWith({ minVersion: versions[0], maxVersion: versions.at(-1) }));

const unicode = trimmedText
  .refine((name) => /^utf-?8(?:mb4)?$/i.test(name), 'is supported only for UTF-8; use charset')
  .transform(() => NOTHING);

const poolSize = trimmedText
  .refine(
    (size) => count(1).safeParse(size).success,
    'is not supported: a URL takes only a size of 1 or more, such as 5; use the pool option for the rest',
  )
  .transform((size): Meaning => ({ poolMax: Number(size) }));

const seconds = wholeNumber(1, Math.floor(MAX_TIMER_MS / 1_000), ' of seconds');

function byName<Value>(entries: readonly (readonly [names: string, Value])[]): Map<string, Value> {
  return new Map(
    entries.flatMap(([names, value]) => names.split(/\s+/).map((name) => [fold(name), value])),
  );
}

/** By folded name. None gives weaker TLS than it would in its own driver. */
export const FOREIGN_PARAMETERS: ReadonlyMap<string, Field<Meaning>> = byName<Field<Meaning>>([
  [
    'verifyServerCertificate ssl_verify_cert',
    either(tlsWith({ rejectUnauthorized: true }), ANY_CERTIFICATE),
  ],
  [
    'ssl_verify_identity ssl_check_hostname',
    either(tlsWith({ rejectUnauthorized: true, verifyIdentity: true }), ANY_HOST),
  ],
  ['trustServerCertificate', either(ANY_CERTIFICATE, NOTHING)],
  ['ssl_disabled', either({ tls: { enabled: false, options: {} } }, tlsWith({}))],
  ['enabledTLSProtocols tlsVersions', tlsVersions],
  ['serverTimezone connectionTimeZone', timeZone],
  ['characterEncoding encoding', unicode],
  ['pool maxPoolSize maximumPoolSize', poolSize],
  [
    'connectTimeoutSeconds',
    seconds.transform((limit) => ({ options: { connectTimeout: limit * 1_000 } })),
  ],
  // These tune the other driver, or ask for what is always done here.
  [
    `useUnicode autoReconnect reconnect useLegacyDatetimeCode useJDBCCompliantTimezoneShift
     cachePrepStmts prepStmtCacheSize prepStmtCacheSqlLimit useServerPrepStmts
     rewriteBatchedStatements pooling persistSecurityInfo allowUserVariables`,
    nested.transform(() => NOTHING),
  ],
]);

/** By folded name: parameters that would change what the app sees, and so cannot be skipped. */
export const FOREIGN_ADVICE: ReadonlyMap<string, string> = byName([
  ['pool_timeout', 'is not supported: use pool.acquireTimeoutMs'],
  ['minPoolSize minimumPoolSize', 'is not supported: use pool.min'],
  ['socketTimeout read_timeout defaultCommandTimeout', 'is not supported: use queryTimeoutMs'],
  ['sessionVariables init_command', 'is not supported: use onConnect'],
  ['allowMultiQueries multiStatements', UNSUPPORTED_OPTIONS.multipleStatements],
  ['createDatabaseIfNotExist', 'is not supported: create the database first'],
  [
    'zeroDateTimeBehavior convertZeroDateTime tinyInt1isBit treatTinyAsBoolean parseTime',
    'says how another driver converts values; remove it, and use dateStrings or typeCast if needed',
  ],
  [
    `trustCertificateKeyStoreUrl trustCertificateKeyStorePassword clientCertificateKeyStoreUrl
     clientCertificateKeyStorePassword`,
    'is for a Java key store; give PEM files as ssl-ca, ssl-cert and ssl-key',
  ],
  ['driver', 'is for ODBC; remove it, and put quotes in place of any braces around a value'],
]);
