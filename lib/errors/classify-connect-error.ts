import { ConnectionError } from './connection-errors.js';
import { DatabaseError } from './database-error.js';
import { type DriverError, detailsOf, serverErrno } from './driver-error.js';
import { flavourOfVersion } from './flavour.js';
import { describeLoginFailure, type LoginAttempt, loginAdvice } from './login-advice.js';

const SERVER_FULL = new Set([1040, 1135, 1203, 1226]);

// No vendor gives one of these another meaning, so they hold before the greeting too.
const SERVER_NOT_READY = new Set(
  Object.values({
    outOfMemory: [1037, 1041, 3950, 3985],
    clientNameLookUpFailed: [1042],
    networkFault: [1043, 1152, 1154, 1155, 1156, 1157, 1158, 1159, 1160, 1161],
    galeraNodeNotReady: [1047],
    shuttingDown: [1053, 1077, 1079, 3168],
    killedDuringLogin: [1317, 1927, 3169],
    proxyHasNoServer: [2002, 2003, 2005, 2006, 2013, 2055, 9001, 9002],
    offlineMode: [3032],
    accountTablesLocked: [3547],
  }).flat(),
);

/** MySQL's "closed for inactivity" is MariaDB's "trigger does not exist". */
const MYSQL_IDLE_CLOSE = 4031;
/** Vitess gives this number to many faults. */
const UNKNOWN_ERROR = 1105;
const VITESS_NOT_SERVING = /code = Unavailable|not serving|no healthy tablet/;

const NETWORK_CODE =
  /^(E(?!R_|RR_|ACCES$)[A-Z_]+|PROTOCOL_CONNECTION_LOST|ERR_SOCKET_CONNECTION_TIMEOUT)$/;
// mysql2 gives a connection that drops during the TLS handshake the same code as a bad certificate.
const DROPPED_DURING_TLS = /socket disconnected|unexpected eof|ECONNRESET|EPIPE|ETIMEDOUT/;

const NOTHING_KNOWN: LoginAttempt = {
  handshake: { version: '', offersTls: false, passwordCheck: undefined },
  isSecure: false,
  isLoopback: false,
  hasOwnCa: false,
  hasPinnedKey: false,
};

function isTransient(error: DriverError, version: string): boolean {
  const errno = serverErrno(error);
  if (errno === MYSQL_IDLE_CLOSE) return flavourOfVersion(version) === 'mysql';
  if (errno === UNKNOWN_ERROR) return VITESS_NOT_SERVING.test(error.message);
  if (errno !== undefined) return SERVER_FULL.has(errno) || SERVER_NOT_READY.has(errno);
  if (error.code === 'HANDSHAKE_SSL_ERROR') return DROPPED_DURING_TLS.test(error.message);
  return NETWORK_CODE.test(String(error.code));
}

/** EADDRINUSE is different: it means that no local port is free just now. */
function isWrongLocalAddress({ code, syscall }: DriverError & { syscall?: string }): boolean {
  return syscall === 'bind' && code !== 'EADDRINUSE';
}

/**
 * Turns a failure to connect into an error that is transient if waiting may fix it. Otherwise the
 * message's further lines say what to change.
 */
export function classifyConnectError(
  error: DriverError,
  address: string,
  attempt: LoginAttempt = NOTHING_KNOWN,
): ConnectionError {
  const lines = [`Cannot connect to ${address}: ${describeLoginFailure(error)}`];
  let transient = false;
  if (isWrongLocalAddress(error)) {
    lines.push("connection.localAddress must be this machine's, and of the host's IP version.");
  } else if (isTransient(error, attempt.handshake.version)) {
    transient = true;
  } else {
    lines.push(...loginAdvice(error, attempt));
  }
  return new ConnectionError(lines.join('\n'), { ...detailsOf(error), transient });
}

/** The server is up, but has no room for another connection. */
export function isServerFull(error: unknown): boolean {
  return error instanceof DatabaseError && SERVER_FULL.has(error.errno ?? 0);
}
