import { isIPv6 } from 'node:net';
import { parseAddress } from './address.js';
import { connectionFields, UNSUPPORTED_OPTIONS } from './connection-fields.js';
import { isRecord, trimmedText } from './fields.js';
import { isLoopback } from './loopback.js';
import { DEFAULT_PORT, parseUrl, URL_FORM } from './parse-url.js';
import type { Problems } from './problems.js';
import { readField, readSection } from './section.js';
import type { EndpointSettings } from './settings.js';
import { readTlsRequest, type TlsRequest } from './tls-request.js';
import { combineTls, inheritTls, toSslOptions } from './tls-settings.js';
import { joinPath } from './unknown-keys.js';

type DriverValues = Readonly<Record<string, unknown>>;

/** One server's options before defaults, which is the form that other servers inherit. */
export interface Server {
  readonly options: DriverValues;
  readonly tls: TlsRequest | undefined;
  /** The pool size that its own URL asks for. */
  readonly poolMax?: number | undefined;
}

const DEFAULTS = {
  host: 'localhost',
  port: DEFAULT_PORT,
  timezone: 'Z',
  supportBigNumbers: true,
  connectTimeout: 5_000,
  enableKeepAlive: true,
  // The system's delay is commonly two hours, long after a NAT has forgotten the connection.
  keepAliveInitialDelay: 30_000,
};

const ADDRESS_KEYS = ['host', 'socketPath', 'stream'];
const LOGIN_KEYS = ['user', 'password', 'password1', 'passwordSha1'];

function overlay(base: DriverValues, top: DriverValues): DriverValues {
  const merged = { ...base, ...top };
  // mysql2 prefers a socket to a host, so an inherited socket would beat the host given here.
  if ('host' in top && !('socketPath' in top)) delete merged.socketPath;
  // A login is replaced whole, so that one account's user never meets another's password.
  if ('credentials' in top) for (const key of LOGIN_KEYS) delete merged[key];
  else if (LOGIN_KEYS.some((key) => key in top)) delete merged.credentials;
  return merged;
}

/** Reads `url` and `connection`. With a `primary`, what they leave out comes from there. */
export function readServer(
  input: unknown,
  path: string,
  problems: Problems,
  primary?: Server,
): Server {
  const { url, connection } = isRecord(input) ? input : {};
  const urlPath = joinPath(path, 'url');
  const connectionPath = joinPath(path, 'connection');

  if (url !== undefined && typeof url !== 'string')
    problems.add(urlPath, `must be a string such as ${URL_FORM}`);
  const fromUrl = typeof url === 'string' ? parseUrl(url, urlPath, problems) : undefined;
  const { ssl, ...given } = readSection(
    connectionFields,
    connection,
    connectionPath,
    problems,
    UNSUPPORTED_OPTIONS,
  );

  for (const key of LOGIN_KEYS.filter((each) => given.credentials && each in given)) {
    problems.add(`${connectionPath}.${key}`, 'cannot go with credentials; remove one');
  }

  const hasAddress = [fromUrl?.options, connection].some(
    (part) => isRecord(part) && ADDRESS_KEYS.some((key) => part[key] !== undefined),
  );
  if (!hasAddress && url === undefined) {
    const host = problems.name(`${connectionPath}.host`);
    problems.add(urlPath, `is missing; set it to ${URL_FORM}, or set ${host}`);
  } else if (!hasAddress && fromUrl) {
    problems.add(urlPath, 'names neither a host nor a socket');
  }

  const requests = [
    ...(fromUrl?.tls ?? []),
    ...readTlsRequest(ssl, `${connectionPath}.ssl`, problems),
  ];
  const options = overlay(primary?.options ?? {}, overlay(fromUrl?.options ?? {}, given));
  const tls = inheritTls(primary?.tls, combineTls(requests, problems));
  const isLocal = options.socketPath !== undefined || isLoopback(options);
  if (fromUrl?.prefersTls && !tls && !isLocal) {
    problems.add(
      urlPath,
      'has no SslMode, and .NET would use TLS where it can; add SslMode=Required, or SslMode=None for no TLS',
    );
  }
  return { options, tls, poolMax: fromUrl?.poolMax };
}

export function toEndpoint({ options, tls }: Server): EndpointSettings {
  const ssl = toSslOptions(tls);
  // mysql2 follows the session's sql_mode. Forced on a session without that mode, this option would
  // let a backslash end a string.
  const { noBackslashEscapes: _detected, ...used } = options;
  const endpoint: EndpointSettings = { ...DEFAULTS, ...used, ...(ssl && { ssl }) };
  // MySQL's login needs the server's key. Over loopback there is nobody in between to forge it.
  const mayFetchKey = isLoopback(endpoint) && endpoint.serverPublicKey === undefined;
  return Object.freeze({ ...(mayFetchKey && { allowPublicKeyRetrieval: true }), ...endpoint });
}

/** The primary's settings at each further address. */
export function readFailoverHosts(
  primary: Server,
  hosts: readonly unknown[],
  problems: Problems,
): EndpointSettings[] {
  return [...hosts].flatMap((entry, index) => {
    const path = `${problems.name('failoverHosts')}[${index}]`;
    const text = readField(trimmedText, entry, path, problems);
    if (text === undefined) return [];
    const address = isIPv6(text) ? { host: text } : parseAddress(text);
    if (typeof address !== 'string') {
      return [toEndpoint({ ...primary, options: overlay(primary.options, { ...address }) })];
    }
    problems.add(path, 'must be one host or host:port, such as db-2:3306 or [::1]:3306');
    return [];
  });
}
