import type { Kysely, KyselyPlugin, LogConfig } from 'kysely';
import type { ConnectionOptions as DriverOptions, SslOptions } from 'mysql2';
import type { IsolationLevel } from './isolation-level.js';

/** A whole number, or its digits as the environment gives them. */
export type Numeric = number | string;

/** A boolean, or `true`/`false`, `1`/`0`, `yes`/`no` or `on`/`off` as text. */
export type Switch = boolean | string;

/** mysql2 options that would break a guarantee, or that only its own pool reads. */
export type UnsupportedDriverOption =
  | 'uri'
  | 'multipleStatements'
  | 'namedPlaceholders'
  | 'queryFormat'
  | 'rowsAsArray'
  | 'nestTables'
  | 'pipelining'
  | 'pool'
  | 'isServer'
  | 'connectionLimit'
  | 'maxIdle'
  | 'idleTimeout'
  | 'queueLimit'
  | 'waitForConnections'
  | 'resetOnRelease';

/** The account for one new connection. */
export interface Credentials {
  /** The account's name. */
  user: string;
  /** Its password, or a token that stands for one. */
  password: string;
}

/** mysql2's connection options. They override what `url` says. */
export interface ConnectionOptions extends Omit<
  DriverOptions,
  UnsupportedDriverOption | 'password' | 'port' | 'ssl'
> {
  /** The server's TCP port. Default 3306. */
  port?: Numeric;
  /** `true`, a mode such as `'verify-ca'`, the profile `'Amazon RDS'`, or certificates. */
  ssl?: Switch | SslOptions;
  /** A function is asked for each new connection, so a rotated password needs no restart. */
  password?: string | (() => string | Promise<string>);
  /**
   * Gives the user and the password together, for a store of secrets that rotates both. It is
   * called for each new connection, and replaces the login in `url`.
   */
  credentials?: () => Credentials | Promise<Credentials>;
  /**
   * The zone of `now()` and of TIMESTAMP columns: an offset such as `'+02:00'`, or `'server'` to
   * leave it alone, as mysql2 does. By default it follows `timezone`.
   */
  sessionTimezone?: string;
}

/** Where one server is. */
export interface ServerOptions {
  /** `mysql://user:password@host:3306/database`, or the same with `mariadb://`. */
  url?: string | undefined;
  /** mysql2's connection options. They override what `url` says. */
  connection?: ConnectionOptions;
}

/** The size of the pool, and how its connections are kept. */
export interface PoolOptions {
  /** Connections kept open while idle. Default 1. */
  min?: Numeric;
  /** Most connections open at once. Default 10. */
  max?: Numeric;
  /** One deadline over queueing, connecting and validating. Default 10 000. */
  acquireTimeoutMs?: Numeric;
  /** Callers past this many are refused at once. Default 10 000. */
  maxWaiting?: Numeric;
  /** A connection idle this long is checked before it is lent; 0 checks always. Default 500. */
  validateAfterIdleMs?: Numeric;
  /** Time limit for that check. Default 1 000. */
  validationTimeoutMs?: Numeric;
  /** SQL to check a connection with. By default a protocol ping is sent. */
  validationQuery?: string;
  /** How often idle connections are pinged; kept below `wait_timeout`. Default 60 000. */
  keepaliveMs?: Numeric;
  /** Connections above `min` close after this long unused. Default 600 000. */
  idleTimeoutMs?: Numeric;
  /** Connections are replaced shortly before this age. Default 1 800 000. */
  maxLifetimeMs?: Numeric;
  /** Logs the borrower's stack when a connection is held this long. Default 0, off. */
  leakWarningMs?: Numeric;
}

/** How often and how soon work is retried after a transient fault. */
export interface RetryOptions {
  /** Runs in all, the first included. Default 10. */
  maxAttempts?: Numeric;
  /** The first wait. Later ones grow, with jitter. Default 20. */
  initialDelayMs?: Numeric;
  /** The longest wait. Default 2 000. */
  maxDelayMs?: Numeric;
  /** No retry starts later than this after the first failure. Default 30 000. */
  deadlineMs?: Numeric;
  /** Marks further errors as transient. Work that may have committed is still never retried. */
  isTransient?: (error: unknown) => boolean;
}

/** What holds for every transaction that does not say otherwise. */
export interface TransactionDefaults {
  /** Limit for each attempt of a transaction; 0 disables it. Default 60 000. */
  timeoutMs?: Numeric;
  /** Find out what became of a COMMIT whose answer was lost. Default false. */
  verifyCommit?: Switch;
  /** Open every transaction with BEGIN, as ProxySQL, RDS Proxy and Vitess need. Default false. */
  explicitBegin?: Switch;
  /** For transactions that name no level. By default it is the server's. */
  isolationLevel?: IsolationLevel;
  /** How long a commit's outcome can be asked for. Default 3 600 000, an hour. */
  markerRetentionMs?: Numeric;
  /** How long an idempotency key is remembered. Default 86 400 000, a day. */
  idempotencyRetentionMs?: Numeric;
}

/** A new connection, before its first borrower. */
export interface NewConnection {
  /** Runs one statement with `?` placeholders and returns its rows. */
  query<Row = Record<string, unknown>>(
    sql: string,
    parameters?: readonly unknown[],
  ): Promise<Row[]>;
}

/** What is logged, beyond outages and failures. */
export interface LoggingOptions {
  /** Statements slower than this are logged; 0 turns it off. Default 1 000. */
  slowQueryMs?: Numeric;
  /** Warn when one request runs a statement shape this many times. Default 0, off. */
  repeatedQueryThreshold?: Numeric;
  /** Put parameter values on errors and events. Default false. */
  parameters?: Switch;
}

/** A read replica. What it leaves out, such as the login or TLS, comes from the primary. */
export interface ReplicaOptions extends ServerOptions {
  /** Changes to the primary's pool options, for this replica. */
  pool?: PoolOptions;
  /** The replica is skipped while it is further behind; 0 ignores lag. Default 10 000. */
  maxLagMs?: Numeric;
  /** How often its state and lag are read. Default 1 000. */
  checkIntervalMs?: Numeric;
}

/** One change to the schema. It is Kysely's shape, which 0.28 and 0.29 export from different paths. */
export interface Migration {
  /** Applies the change. */
  up(db: Kysely<unknown>): Promise<void>;
  /** Undoes the change. */
  down?(db: Kysely<unknown>): Promise<void>;
}

/** A migration that takes a `Kysely` typed with its own tables, which no one signature covers. */
export interface MigrationOverTables {
  /** Applies the change. */
  up: CallableFunction;
}

/** Where the migrations are, and whether start-up runs them. */
export interface MigrationOptions {
  /** A folder with one migration a file. A relative path starts at the working directory. */
  folder?: string | URL;
  /** In place of `folder`: gives the migrations by name, as Kysely's providers do. */
  provider?: { getMigrations(): Promise<Record<string, Migration | MigrationOverTables>> };
  /** Apply pending migrations before other modules start. Default false. */
  runOnStart?: Switch;
  /** How long to wait for another process that is migrating; 0 does not wait. Default 600 000. */
  lockTimeoutMs?: Numeric;
  /** Also apply a new migration whose name sorts before an applied one. Default false. */
  allowUnorderedMigrations?: Switch;
}

/** Everything about one database. Numbers and booleans may be strings, as in the environment. */
export interface DatabaseOptions extends ServerOptions {
  /** Further candidates for the primary, as `host` or `host:port`. A writable, ready one is used. */
  failoverHosts?: readonly string[];
  /** Read replicas, for transactions with `replica: true`. */
  replicas?: readonly ReplicaOptions[];
  /** The size of the connection pool, and how its connections are kept. */
  pool?: PoolOptions;
  /** Sets up each new connection. Runs again after a borrower's changes were wiped. */
  onConnect?: (connection: NewConnection) => unknown;
  /** How long start-up waits for a database that is still booting. Default 30 000. */
  startupTimeoutMs?: Numeric;
  /** Start without waiting for the database. Default false. */
  lazyConnect?: Switch;
  /** Limit for each statement, which is then stopped on the server; 0 disables it. Default 30 000. */
  queryTimeoutMs?: Numeric;
  /** Defaults for every transaction. */
  transactions?: TransactionDefaults;
  /** Retries and their backoff. `false` turns them off. */
  retry?: RetryOptions | false;
  /** How long shutdown lets running work finish before it is cut off. Default 10 000. */
  shutdownTimeoutMs?: Numeric;
  /** What is logged, beyond outages and failures. */
  logging?: LoggingOptions;
  /** Where the migrations are, and whether start-up runs them. */
  migrations?: MigrationOptions;
  /** Passed to Kysely. */
  kysely?: { plugins?: KyselyPlugin[]; log?: LogConfig };
}
