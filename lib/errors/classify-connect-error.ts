import { ConnectionError } from './connection-errors.js';
import { DatabaseError } from './database-error.js';
import { type DriverError, detailsOf, serverErrno } from './driver-error.js';

const SERVER_FULL = new Set([1040, 1135, 1203, 1226]);
const SERVER_NOT_READY = new Set([1043, 1047, 1053, 1158, 1159, 1160, 1161, 1927, 9001, 9002]);
const NETWORK_CODE = /^(E(?!R_|RR_|ACCES$)[A-Z_]+|PROTOCOL_CONNECTION_LOST)$/;
// mysql2 gives a link that drops during the TLS handshake the same code as a bad certificate.
const DROPPED_DURING_TLS = /socket disconnected|ECONNRESET|EPIPE/;

const FIXES: Readonly<Record<string, string>> = {
  PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED:
    "MySQL 8's login needs a safe way to send the password. Turn on TLS (ssl-mode=REQUIRED in " +
    "the URL), or set connection.serverPublicKey to the server's RSA key, or, on a network you " +
    'trust, set connection.allowPublicKeyRetrieval.',
  HANDSHAKE_NO_SSL_SUPPORT: 'TLS was asked for, so the connection was not made without it.',
  HANDSHAKE_SSL_ERROR:
    "Set connection.ssl.ca to the authority that signed the server's certificate, and connect " +
    'by a name that the certificate lists.',
};

function isTransient(error: DriverError): boolean {
  const errno = serverErrno(error);
  if (errno !== undefined) return SERVER_FULL.has(errno) || SERVER_NOT_READY.has(errno);
  if (error.code === 'HANDSHAKE_SSL_ERROR') return DROPPED_DURING_TLS.test(error.message);
  return NETWORK_CODE.test(String(error.code));
}

/** Turns a failure to connect into an error that is transient if waiting may mend it. */
export function classifyConnectError(error: DriverError, address: string): ConnectionError {
  const transient = isTransient(error);
  const fix = transient ? undefined : FIXES[String(error.code)];
  // Node's error for a name with several addresses has a code but no message.
  const reason = error.message || String(error.code);
  return new ConnectionError(`Cannot connect to ${address}: ${reason}${fix ? `\n${fix}` : ''}`, {
    ...detailsOf(error),
    transient,
  });
}

/** The server is up, but has no room for another connection. */
export function isServerFull(error: unknown): boolean {
  return error instanceof DatabaseError && SERVER_FULL.has(error.errno ?? 0);
}
