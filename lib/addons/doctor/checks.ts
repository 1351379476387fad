import type { EndpointSettings } from '../../config/settings.js';
import type { Target } from './target.js';
import type { Check, Findings } from './report.js';

const SLOW_ROUND_TRIP_MS = 10;

/** A check is a warning exactly when there is advice to give. */
function check(name: Check['name'], message: string, advice?: string | false): Check {
  return advice ? { name, status: 'warn', message, advice } : { name, status: 'ok', message };
}

export function checkTls(endpoint: EndpointSettings, version = 'TLS'): Check {
  const { ssl, socketPath, host = 'localhost' } = endpoint;
  if (!ssl) {
    const isLocal = socketPath !== undefined || /^(localhost|127(\.\d+){3}|::1)$/i.test(host);
    if (isLocal) return check('tls', 'off, on a local connection');
    return check('tls', 'off', 'Data crosses the network in clear. Add ssl-mode=REQUIRED.');
  }
  if (ssl.verifyIdentity) return check('tls', `${version}, certificate and host name verified`);
  const skipped = ssl.rejectUnauthorized === false ? 'certificate' : 'host name';
  const advice = 'Another server could pose as this one. Use ssl-mode=VERIFY_IDENTITY with ssl-ca.';
  return check('tls', `${version}, ${skipped} not verified`, advice);
}

function checkKeepalive(waitTimeoutMs: number | undefined, keepaliveMs: number): Check {
  const keepalive = `pool.keepaliveMs is ${keepaliveMs}`;
  if (!waitTimeoutMs) return check('keepalive', `wait_timeout is not told; ${keepalive}`);
  return check(
    'keepalive',
    `wait_timeout is ${waitTimeoutMs / 1_000} s; ${keepalive}`,
    keepaliveMs > waitTimeoutMs / 2 &&
      `The pool will ping every ${waitTimeoutMs / 2} ms instead, to keep idle connections. ` +
        'A unit of work that pauses for longer than wait_timeout loses its connection.',
  );
}

export function checkServer({ role, endpoint, pool }: Target, findings: Findings): Check[] {
  const { flavour, version, connectMs, roundTripMs, readOnly } = findings;
  const { database } = endpoint;
  return [
    check(
      'connection',
      `logged in after ${connectMs} ms${database ? `, to database ${database}` : ''}`,
      !database && 'No database is named, so every table needs a prefix. Add one to the url.',
    ),
    check('server', `${flavour} ${version}`),
    check(
      'latency',
      `${roundTripMs} ms for a round trip`,
      roundTripMs > SLOW_ROUND_TRIP_MS &&
        'Every statement pays this, and holds its locks meanwhile. Run the app nearer the server.',
    ),
    checkTls(endpoint, findings.tlsVersion),
    check(
      'writes',
      readOnly ? 'the server is read-only' : 'the server takes writes',
      readOnly && role === 'primary' && 'Writes will fail. Is this the address of a replica?',
    ),
    checkKeepalive(findings.waitTimeoutMs, pool.keepaliveMs),
  ];
}
