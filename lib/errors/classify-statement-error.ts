import { ConnectionError } from './connection-errors.js';
import type { DatabaseError } from './database-error.js';
import { type DriverError, detailsOf, type Flavour, serverErrno } from './driver-error.js';
import {
  DeadlockError,
  ForeignKeyViolationError,
  LockTimeoutError,
  QueryError,
  QueryTimeoutError,
  ReadOnlyError,
  UniqueViolationError,
} from './query-errors.js';

type Fault =
  /** The connection is unusable, and the statement may have run. */
  | 'lost'
  /** The connection is unusable, and the statement did not run. */
  | 'unavailable'
  | 'oversized'
  | 'conflict'
  | 'lock-wait'
  | 'no-wait'
  | 'read-only'
  | 'time-limit'
  | 'unique'
  | 'foreign-key';

type FaultTable = Readonly<Record<number, Fault>>;

const COMMON: FaultTable = {
  1020: 'conflict', // snapshot isolation
  1022: 'unique',
  1047: 'unavailable', // Galera node not ready
  1053: 'lost', // shutting down
  1062: 'unique',
  1152: 'lost',
  1153: 'oversized',
  1158: 'lost',
  1159: 'lost',
  1160: 'lost',
  1161: 'lost',
  1169: 'unique',
  1180: 'lost', // failed during COMMIT, which may have been replicated
  1205: 'lock-wait',
  1213: 'conflict',
  1216: 'foreign-key',
  1217: 'foreign-key',
  1412: 'conflict', // the table changed under this snapshot
  1451: 'foreign-key',
  1452: 'foreign-key',
  1586: 'unique',
  1792: 'read-only',
  1836: 'read-only',
  2006: 'lost', // client-library numbers, as relayed by proxies
  2013: 'lost',
};

// ProxySQL passes its backend's version through, so its numbers apply to either vendor.
const PROXYSQL: FaultTable = { 9001: 'lost', 9002: 'lost', 9004: 'lost' };

// The vendors reuse each other's numbers, and mysql2 names them all from MySQL's list.
const BY_FLAVOUR: Readonly<Record<Flavour, FaultTable>> = {
  mariadb: { ...PROXYSQL, 1927: 'lost', 1969: 'time-limit', 4060: 'conflict' },
  mysql: {
    ...PROXYSQL,
    3024: 'time-limit',
    3101: 'conflict', // Group Replication
    3169: 'lost', // session killed
    3572: 'no-wait',
    4031: 'unavailable', // closed for being idle, before this statement was read
  },
  tidb: {
    3024: 'time-limit',
    3572: 'no-wait',
    8002: 'conflict',
    8005: 'conflict',
    8022: 'conflict',
    8028: 'conflict',
    9001: 'lost',
    9002: 'lost',
    9003: 'lost',
    9005: 'lost',
    9007: 'conflict',
  },
  vitess: { 1203: 'unavailable', 3024: 'time-limit', 3572: 'no-wait' },
};

/** What is known of the server, and of what the caller asked for. */
export interface ErrorContext {
  readonly flavour: Flavour;
  readonly serverIsReadOnly: boolean;
  readonly readOnlyRequested: boolean;
  readonly lockLimitRequested: boolean;
}

function faultOf(error: DriverError, context: ErrorContext): Fault | undefined {
  const errno = serverErrno(error);
  if (errno === undefined) return error.fatal ? 'lost' : undefined;
  // These three numbers each cover several faults.
  if (errno === 1290) return /read.only/i.test(error.message) ? 'read-only' : undefined;
  if (errno === 1036) return context.serverIsReadOnly ? 'read-only' : undefined;
  if (context.flavour === 'vitess') {
    if (error.message.includes('VT15001')) return 'unavailable';
    if (errno === 1105 && /code = Unavailable/.test(error.message)) return 'lost';
  }
  return BY_FLAVOUR[context.flavour][errno] ?? COMMON[errno];
}

/** Turns mysql2's error into ours. The original is dropped, as its `sql` holds the values. */
export function classifyStatementError(error: DriverError, context: ErrorContext): DatabaseError {
  const { message } = error;
  const details = detailsOf(error);
  const fault = faultOf(error, context);
  switch (fault) {
    case 'lost':
    case 'unavailable':
    case 'oversized':
      return new ConnectionError(`The database connection was lost: ${message}`, {
        ...details,
        transient: fault !== 'oversized',
        inFlight: fault === 'lost',
      });
    case 'conflict':
      return new DeadlockError(message, { ...details, transient: true });
    case 'lock-wait':
    case 'no-wait':
      return new LockTimeoutError(message, {
        ...details,
        transient: fault === 'lock-wait' && !context.lockLimitRequested,
      });
    case 'read-only':
      return new ReadOnlyError(message, {
        ...details,
        transient: !context.readOnlyRequested,
      });
    case 'time-limit':
      return new QueryTimeoutError(message, details);
    case 'unique':
      return new UniqueViolationError(message, details);
    case 'foreign-key':
      return new ForeignKeyViolationError(message, details);
    case undefined:
      return new QueryError(message, details);
  }
}

/** Whether a failed COMMIT is certain to have stored nothing. Any other failure leaves doubt. */
export function provesRollback(commitError: unknown): boolean {
  if (commitError instanceof ConnectionError) return !commitError.inFlight;
  return commitError instanceof QueryError && commitError.kind !== 'query';
}
