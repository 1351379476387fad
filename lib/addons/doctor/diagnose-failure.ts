import { isServerFull } from '../../errors/classify-connect-error.js';
import { DatabaseError } from '../../errors/database-error.js';
import { describeError } from '../../errors/summary.js';
import type { Check, Diagnosis } from './report.js';

const BY_ERRNO: Readonly<Record<number, Diagnosis>> = {
  1044: 'database',
  1049: 'database',
  1045: 'login',
  1129: 'login', // The client's host is blocked.
  1130: 'login', // No account allows the client's host.
  1251: 'login', // The login method is not supported.
  1524: 'login', // The account's plugin is not loaded.
  1698: 'login', // The account takes no password, as with socket logins.
  1820: 'login', // The password has expired.
  1862: 'login',
  3118: 'login', // The account is locked, on MySQL and on MariaDB.
  4151: 'login',
  3955: 'login', // The account is blocked after wrong passwords, on MySQL and on MariaDB.
  4150: 'login',
  3159: 'tls', // The server demands it.
};

const BY_CODE: readonly (readonly [RegExp, Diagnosis])[] = [
  [/^(ENOTFOUND|EAI_)/, 'dns'],
  [/^ECONNREFUSED$/, 'refused'],
  [/^E(HOST|NET)(UNREACH|DOWN)$|^EADDRNOTAVAIL$/, 'unreachable'],
  [/^ETIMEDOUT$/, 'timeout'],
  [/^(ENOENT|EACCES|ENOTSOCK)$/, 'socket'],
  [/SSL|TLS|CERT/, 'tls'],
  [/PUBLIC_KEY|AUTH|CLEAR_PASSWORD/, 'login'],
  // The last two are mysql2 reading past the end of a packet that is no greeting.
  [/^(ECONNRESET|EPIPE|PROTOCOL_|ERR_OUT_OF_RANGE|ERR_BUFFER_OUT_OF_BOUNDS)/, 'dropped'],
];

const ADVICE: Readonly<Record<Diagnosis, string | undefined>> = {
  dns: 'The host name does not resolve. Check its spelling, and that this machine is on the network that knows it.',
  refused:
    'Nothing listens there. Check the port, that the server runs, and its bind-address. In a container, localhost is the container itself.',
  unreachable: 'There is no route to the host. Check the address, the VPN and the routing rules.',
  timeout:
    'Nothing answered as a database would. A firewall may drop the packets, the port may belong to another service, or the server may be stalled.',
  dropped:
    'Something accepted the connection, and ended it or spoke another protocol. It may be a proxy with no server behind it, a server that is starting or stopping, or another service.',
  socket: 'Check the path of the socket, that the server runs, and that this user may open it.',
  tls: 'TLS could not be agreed on. Check ssl-mode and ssl-ca in the url against what the server offers and demands.',
  login:
    'The server refused the login. Check the user and the password (percent-encoded in a url), and that the account allows this host, is not locked, and does not demand TLS.',
  database:
    'The login works, but the database is missing or this user has no rights on it. Check its name, or create it and grant them.',
  'server-full':
    'The server or this account has no connection to spare. Lower pool.max or the number of instances, or raise the limit.',
  unavailable:
    'The server takes no logins just now, or a proxy has no server behind it. The app would wait and try again.',
  other: undefined,
};

function diagnosisOf(error: DatabaseError): Diagnosis {
  if (isServerFull(error)) return 'server-full';
  if (error.kind === 'query-timeout') return 'timeout';
  const byErrno = BY_ERRNO[error.errno ?? 0];
  if (!byErrno && error.transient && (error.errno ?? 0) > 0) return 'unavailable';
  return byErrno ?? BY_CODE.find(([code]) => code.test(error.code ?? ''))?.[1] ?? 'other';
}

export function diagnoseFailure(error: unknown): Check {
  const failed = { name: 'connection', status: 'fail' } as const;
  if (!(error instanceof DatabaseError)) {
    return { ...failed, diagnosis: 'other', message: describeError(error) };
  }
  const diagnosis = diagnosisOf(error);
  // Some errors bring advice of their own, on further lines.
  const [message = '', ...fix] = error.message.split('\n');
  return { ...failed, diagnosis, message, advice: fix.join('\n') || ADVICE[diagnosis] };
}
