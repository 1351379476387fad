import { textualFields, UNSUPPORTED_OPTIONS } from './connection-fields.js';
import { FOREIGN_ADVICE, FOREIGN_PARAMETERS } from './foreign-parameters.js';
import { readPem } from './pem-file.js';
import type { Problems } from './problems.js';
import { readField, type Shape } from './section.js';
import { readTlsRequest, type TlsRequest } from './tls-request.js';
import { describeUnknown, fold } from './unknown-keys.js';

/** What a connection string says about one server. */
export interface ServerRequest {
  readonly options: Record<string, unknown>;
  readonly tls: TlsRequest[];
  poolMax?: number;
  /** The driver that it was written for uses TLS unless it is told not to. */
  prefersTls?: boolean;
}

export type Parameter = readonly [name: string, value: string];

const fields: Shape = textualFields;
const TLS_MODES = ['ssl', 'ssl-mode', 'sslaccept', 'tls', 'useSSL', 'requireSSL'];
const TLS_FILES = {
  'ssl-ca': 'ca',
  sslrootcert: 'ca',
  serverSslCert: 'ca',
  CACertificateFile: 'ca',
  'ssl-cert': 'cert',
  'ssl-key': 'key',
} as const;
const SOCKET_NAMES = ['socket', 'unix_socket'];
const KEY_FILES = ['server-public-key-path', 'serverRSAPublicKeyFile'];
const KNOWN = [
  ...Object.keys(fields),
  ...TLS_MODES,
  ...Object.keys(TLS_FILES),
  ...SOCKET_NAMES,
  ...KEY_FILES,
];

const ADVICE = new Map([
  ...Object.entries(UNSUPPORTED_OPTIONS).map(([name, text]) => [fold(name), text] as const),
  ...FOREIGN_ADVICE,
  [fold('serverPublicKey'), "is not supported: give the key's file as server-public-key-path"],
]);

function findName(typed: string): string | undefined {
  // Other drivers count connect_timeout in seconds, so that spelling must not pass for mysql2's.
  if (fold(typed) === fold('connectTimeout') && typed !== 'connectTimeout') return undefined;
  return KNOWN.find((name) => fold(name) === fold(typed));
}

function parseJsonObject(value: string): unknown {
  try {
    return value.startsWith('{') ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}

function setOption(
  server: ServerRequest,
  key: string,
  value: unknown,
  path: string,
  problems: Problems,
): void {
  if (key in server.options) problems.add(path, 'is given twice in the URL');
  if (value !== undefined) server.options[key] = value;
}

/**
 * Adds a connection string's decoded parameters to `server`. `howToEscape` says how a password can
 * hold the character that separates them.
 */
export function readParameters(
  parameters: readonly Parameter[],
  server: ServerRequest,
  urlName: string,
  howToEscape: string,
  problems: Problems,
): void {
  const hasKey = parameters.some(([typed]) => findName(typed) === 'ssl-key');
  const relaxedChecks: TlsRequest[] = [];
  let notRequired: TlsRequest[] = [];
  // After a password, a parameter may be the password's tail, cut off by a separator in it.
  let mayBeSecret = false;
  parameters.forEach(([typed, value], index) => {
    const name = findName(typed);
    const foreign = FOREIGN_PARAMETERS.get(fold(typed));
    const advice = ADVICE.get(fold(typed));
    const isKnown = (name ?? foreign ?? advice) !== undefined;
    const printable = isKnown || (!mayBeSecret && /^[\w. -]+$/.test(typed));
    const path = `${urlName} parameter ${printable ? typed : `number ${index + 1}`}`;
    mayBeSecret ||= /pas|pw/i.test(typed);

    if (foreign) {
      const {
        options = {},
        tls,
        relaxedTls,
        poolMax,
      } = readField(foreign, value, path, problems) ?? {};
      for (const key in options) setOption(server, key, options[key], path, problems);
      if (tls) server.tls.push({ source: path, ...tls });
      if (relaxedTls) relaxedChecks.push({ source: path, enabled: true, ...relaxedTls });
      if (poolMax) server.poolMax = poolMax;
    } else if (name === undefined) {
      problems.add(path, advice ?? describeUnknownParameter(typed, printable, howToEscape));
    } else if (TLS_MODES.includes(name)) {
      const requests = readTlsRequest(parseJsonObject(value), path, problems);
      // JDBC's requireSSL=false does not insist on TLS, and does not forbid it either.
      if (name === 'requireSSL' && requests[0]?.enabled === false) notRequired = requests;
      else server.tls.push(...requests);
    } else if (name in TLS_FILES) {
      // Without a key, sslcert is Prisma's name for the server's CA.
      const part =
        typed === 'sslcert' && !hasKey ? 'ca' : TLS_FILES[name as keyof typeof TLS_FILES];
      const pem = readPem(value, path, problems);
      server.tls.push({ source: path, enabled: true, options: pem ? { [part]: pem } : {} });
    } else if (KEY_FILES.includes(name)) {
      setOption(server, 'serverPublicKey', readPem(value, path, problems), path, problems);
    } else {
      const key = SOCKET_NAMES.includes(name) ? 'socketPath' : name;
      setOption(server, key, readField(fields[key]!, value, path, problems), path, problems);
    }
  });
  // Beside `useSSL=false`, such a parameter has nothing to act on.
  if (server.tls.every(({ enabled }) => enabled)) server.tls.push(...relaxedChecks);
  if (server.tls.length === 0) server.tls.push(...notRequired);
}

function describeUnknownParameter(typed: string, printable: boolean, howToEscape: string): string {
  if (typed.startsWith('amp;')) return 'follows "&amp;", as in an XML file; write a plain "&"';
  if (fold(typed) === fold('connectTimeout'))
    return 'is not supported: use connectTimeout, in milliseconds';
  if (!printable) return `is unknown; if it is part of a password, ${howToEscape}`;
  return describeUnknown(typed, KNOWN);
}
