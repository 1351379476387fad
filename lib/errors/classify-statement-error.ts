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
  /** The commit failed on this server, but other servers of the cluster may have it. */
  | 'unconfirmed'
  /** The server takes no work now. It refused this statement, or one step of it. */
  | 'unavailable'
  /** The server had closed the connection before it read the statement. */
  | 'idle-timeout'
  /** Not known to be an outage, and not known to have rolled back an autocommit write. */
  | 'unclear'
  | 'oversized'
  /** The statement was rolled back for a reason that passes, and the connection is usable. */
  | 'busy'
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
  1040: 'unavailable', // a proxy found the server full
  1047: 'unavailable', // Galera node not ready
  1053: 'lost', // shutting down
  1062: 'unique',
  1080: 'lost', // closed by force at shutdown
  1152: 'lost',
  1153: 'oversized',
  1154: 'lost', // network errors, up to 1161
  1155: 'lost',
  1156: 'lost',
  1157: 'lost',
  1158: 'lost',
  1159: 'lost',
  1160: 'lost',
  1161: 'lost',
  1169: 'unique',
  1180: 'unconfirmed', // error during COMMIT
  1181: 'lost', // error during ROLLBACK
  1184: 'lost', // connection aborted
  1205: 'lock-wait',
  1213: 'conflict',
  1216: 'foreign-key',
  1217: 'foreign-key',
  1297: 'busy', // temporary error in the storage engine
  1412: 'conflict', // the table changed under this snapshot
  1451: 'foreign-key',
  1452: 'foreign-key',
  1586: 'unique',
  1598: 'unconfirmed', // the binary log cannot be written
  1615: 'busy', // a table or view changed while the statement was prepared
  1637: 'busy', // too many open transactions
  1689: 'busy', // a lock wait gave way to DDL
  1792: 'read-only',
  1836: 'read-only',
  1874: 'read-only', // innodb_read_only
  2002: 'lost', // client-library numbers, as relayed by proxies
  2003: 'lost',
  2006: 'lost',
  2013: 'lost',
  2055: 'lost',
};

// ProxySQL passes its backend's version through, so its numbers apply to either vendor.
const PROXYSQL: FaultTable = { 9001: 'lost', 9002: 'lost', 9004: 'lost' };

// The vendors reuse each other's numbers, and mysql2 names them all from MySQL's list.
const BY_FLAVOUR: Readonly<Record<Flavour, FaultTable>> = {
  mariadb: { ...PROXYSQL, 1927: 'lost', 1969: 'time-limit', 4060: 'conflict' },
  mysql: {
    ...PROXYSQL,
    3024: 'time-limit',
    3032: 'unavailable', // offline_mode
    3100: 'unconfirmed', // a replication hook failed
    3101: 'conflict', // Group Replication with several primaries
    3168: 'unavailable',
    3169: 'lost', // session killed
    3572: 'no-wait',
    3781: 'unavailable', // held while a new primary applies its backlog, up to 3783
    3782: 'unavailable',
    3783: 'unavailable',
    3796: 'unavailable', // group_replication_consistency on a member that is not online
    3797: 'unavailable',
    3798: 'lost',
    3799: 'unavailable', // Group Replication is stopping
    4031: 'idle-timeout',
    4081: 'lost', // closed, as all connections together use too much memory
    4094: 'unavailable', // group_replication_set_as_primary is running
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

const VITESS_OUTAGE =
  /code = Unavailable|primary is not serving|being resharded|no healthy tablet|not allowed in state (NOT_SERVING|SHUTTING_DOWN)/;
/** Vitess refuses these while it plans the statement, before any tablet sees it. */
const VITESS_INVALID_SQL = /syntax error|\bVT(03|05|12)\d{3}\b/;

/** A file cannot be written (such as the binary log), "unknown error", and a fatal XA error. */
const UNCLEAR = new Set([1026, 1105, 1401]);
/** An unsupported command, and a locked host group. ProxySQL does not pass these on. */
const PROXYSQL_REFUSALS = new Set([9003, 9006]);
const QUERY_INTERRUPTED = 1317;

/** What is known of the server, and of what the caller asked for. */
export interface ErrorContext {
  readonly flavour: Flavour;
  readonly serverIsReadOnly: boolean;
  readonly readOnlyRequested: boolean;
  readonly lockLimitRequested: boolean;
  /** The server is in a Group Replication group with one primary. */
  readonly isSinglePrimaryGroup?: boolean;
  /** The statement may write, and no transaction is open. */
  readonly isAutocommitWrite?: boolean;
  /** The statement can commit some steps before another fails, as a procedure can. */
  readonly hasSeveralSteps?: boolean;
}

/** The SQLSTATE classes that servers and proxies send with the numbers in this file. */
const FAULT_CLASSES = new Set(['00', '08', '23', '25', '28', '40', '42', '70', 'HY', 'XA']);

/** Whether the app's own SIGNAL raised it, which can give an error any number. */
function isSignalled({ sqlState = '' }: DriverError): boolean {
  return /^[0-9A-Z]{5}$/.test(sqlState) && !FAULT_CLASSES.has(sqlState.slice(0, 2));
}

/** Whether the error comes from the commit stage or from a proxy, and has no listed meaning. */
function isUnclear(errno: number, error: DriverError, flavour: Flavour): boolean {
  if (flavour === 'vitess') {
    if (VITESS_INVALID_SQL.test(error.message)) return false;
    // Vitess gives this when it stops waiting for a tablet, which may still commit.
    if (errno === QUERY_INTERRUPTED) return true;
  }
  const isFromProxy = (errno >= 2000 && errno < 3000) || (errno >= 9000 && errno < 10_000);
  return UNCLEAR.has(errno) || (isFromProxy && !PROXYSQL_REFUSALS.has(errno));
}

function faultOf(error: DriverError, context: ErrorContext): Fault | undefined {
  const errno = serverErrno(error);
  if (errno === undefined) return error.fatal ? 'lost' : undefined;
  const { flavour } = context;
  if (isSignalled(error)) {
    // A trigger can enforce a constraint. No other number is true of the connection or transaction.
    const claimed = COMMON[errno];
    return claimed === 'unique' || claimed === 'foreign-key' ? claimed : undefined;
  }
  // Each of these numbers covers several faults.
  if (errno === 1290) return /read.only/i.test(error.message) ? 'read-only' : undefined;
  if (errno === 1036) return context.serverIsReadOnly ? 'read-only' : undefined;
  if (errno === 1015) return /\b165\b/.test(error.message) ? 'read-only' : undefined;
  // One primary has no rival to conflict with, so 3101 may be for a commit that the group has.
  if (errno === 3101 && context.isSinglePrimaryGroup) return 'unconfirmed';
  if (flavour === 'vitess') {
    if (error.message.includes('VT15001')) return 'unavailable';
    if (errno === 1105 && VITESS_OUTAGE.test(error.message)) return 'lost';
  }
  const listed = BY_FLAVOUR[flavour][errno] ?? COMMON[errno];
  if (listed) return listed;
  return context.isAutocommitWrite && isUnclear(errno, error, flavour) ? 'unclear' : undefined;
}

/** Turns mysql2's error into ours. The original is dropped, as its `sql` holds the values. */
export function classifyStatementError(error: DriverError, context: ErrorContext): DatabaseError {
  const { message } = error;
  const details = detailsOf(error);
  const fault = faultOf(error, context);
  switch (fault) {
    case 'lost':
    case 'idle-timeout':
    case 'oversized':
      return new ConnectionError(`The database connection was lost: ${message}`, {
        ...details,
        transient: fault !== 'oversized',
        inFlight: fault === 'lost',
      });
    case 'unavailable':
      return new ConnectionError(`The database is not available: ${message}`, {
        ...details,
        transient: true,
        inFlight: context.hasSeveralSteps === true,
      });
    case 'unconfirmed':
    case 'unclear':
      return new ConnectionError(`The database did not confirm the commit: ${message}`, {
        ...details,
        transient: fault === 'unconfirmed',
        inFlight: true,
      });
    case 'busy':
      return new QueryError(message, { ...details, transient: true });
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

/** Whether a failed COMMIT is certain to have committed nothing. If not, the outcome is unknown. */
export function provesRollback(commitError: unknown): boolean {
  if (commitError instanceof ConnectionError) return !commitError.inFlight;
  return commitError instanceof QueryError && commitError.kind !== 'query';
}
