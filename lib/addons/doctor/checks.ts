import { isLoopback } from '../../config/loopback.js';
import type { EndpointSettings } from '../../config/settings.js';
import { CACHED_LOGIN_RISK, needsPasswordCache } from '../../connection/mysql/password-cache.js';
import {
  fullLoginAdvice,
  type Handshake,
  type LoginAttempt,
  tlsAdvice,
} from '../../errors/login-advice.js';
import type { Target } from './target.js';
import type { Check, Findings } from './report.js';

const SLOW_ROUND_TRIP_MS = 10;

/** What one working connection showed. */
export interface Visit {
  readonly findings: Findings;
  readonly login: LoginAttempt;
  readonly canStopStatements: boolean;
  readonly schemaChecks: readonly Check[];
  /** The greeting had no connection id, as when MySQL Router ends TLS. */
  readonly isBehindRouter: boolean;
}

/** A check is a warning exactly when there is advice to give. */
function check(name: Check['name'], message: string, advice?: string | false): Check {
  return advice ? { name, status: 'warn', message, advice } : { name, status: 'ok', message };
}

export function checkTls(endpoint: EndpointSettings, handshake: Handshake, version = 'TLS'): Check {
  const { ssl, socketPath } = endpoint;
  if (!ssl) {
    const isLocal = socketPath !== undefined || isLoopback(endpoint);
    if (isLocal) return check('tls', 'off, on a local connection');
    const advice = handshake.offersTls ? tlsAdvice(handshake) : ['Turn TLS on in the server.'];
    return check('tls', 'off', ['Data crosses the network unencrypted.', ...advice].join('\n'));
  }
  if (ssl.verifyIdentity) return check('tls', `${version}, certificate and host name verified`);
  const [skipped, impostor] =
    ssl.rejectUnauthorized === false
      ? ['certificate', 'Any server']
      : ['host name', 'Any server with a certificate from the same CA'];
  return check(
    'tls',
    `${version}, ${skipped} not verified`,
    `${impostor} could pose as this one. To prevent that, the server needs a certificate that lists ` +
      'its host name, which an automatic one does not. Then use VERIFY_IDENTITY with its CA.',
  );
}

/** There is a check only where there is something to warn of. */
function checkLogin(endpoint: EndpointSettings, attempt: LoginAttempt): Check[] {
  if (!needsPasswordCache(endpoint, attempt)) return [];
  return [check('login', `It ${CACHED_LOGIN_RISK}`, fullLoginAdvice(attempt.handshake).join('\n'))];
}

function checkKeepalive(waitTimeoutMs: number | undefined, keepaliveMs: number): Check {
  const keepalive = `pool.keepaliveMs is ${keepaliveMs}`;
  if (!waitTimeoutMs) return check('keepalive', `wait_timeout is not told; ${keepalive}`);
  return check(
    'keepalive',
    `wait_timeout is ${waitTimeoutMs / 1_000} s; ${keepalive}`,
    keepaliveMs > waitTimeoutMs / 2 &&
      `The pool will ping every ${waitTimeoutMs / 2} ms instead, to keep idle connections. ` +
        'A transaction that pauses for longer than wait_timeout loses its connection.',
  );
}

function checkCancel({ canStopStatements, isBehindRouter }: Visit): Check {
  if (canStopStatements) return check('cancel', 'a statement that times out can be stopped');
  const fix = isBehindRouter
    ? 'Behind MySQL Router, turn performance_schema on, or set client_ssl_mode=PASSTHROUGH in Router.'
    : 'Set a time limit for statements on the proxy or the server.';
  return check(
    'cancel',
    'a statement that times out cannot be stopped, because its session cannot be identified for KILL',
    `A write that timed out may still commit, and its caller gets OutcomeUnknownError. ${fix}`,
  );
}

export function checkServer({ role, endpoint, pool }: Target, visit: Visit): Check[] {
  const { findings, login } = visit;
  const { flavour, version, connectMs, roundTripMs, readOnly } = findings;
  const { database } = endpoint;
  return [
    check(
      'connection',
      `logged in after ${connectMs} ms${database ? `, to database ${database}` : ''}`,
      !database && 'No database is named, so every table needs a prefix. Add one to the url.',
    ),
    ...checkLogin(endpoint, login),
    check('server', `${flavour} ${version}`),
    check(
      'latency',
      `${roundTripMs} ms for a round trip`,
      roundTripMs > SLOW_ROUND_TRIP_MS &&
        'Every statement pays this, and holds its locks meanwhile. Run the app nearer the server.',
    ),
    checkTls(endpoint, login.handshake, findings.tlsVersion),
    check(
      'writes',
      readOnly ? 'the server is read-only' : 'the server takes writes',
      readOnly && role === 'primary' && 'Writes will fail. Is this the address of a replica?',
    ),
    checkKeepalive(findings.waitTimeoutMs, pool.keepaliveMs),
    checkCancel(visit),
    ...visit.schemaChecks,
  ];
}
