import type { ErrorSummary } from '../../errors/summary.js';

/** Which server an event is about. */
export interface ServerAddress {
  /** A host name, an IP address or a socket path. */
  readonly host: string;
  /** Undefined for a socket path. */
  readonly port: number | undefined;
  /** The connection's default database. */
  readonly database: string | undefined;
}

/** `retired` follows a failover; `discarded` is a connection that could not be made clean. */
export type CloseReason = 'idle' | 'expired' | 'broken' | 'discarded' | 'retired' | 'shutdown';

/** `unknown` goes with an `OutcomeUnknownError`. */
export type UnitOutcome = 'committed' | 'rolled-back' | 'unknown';

/** Only a replica that is `up` is read from. `down` covers one whose lag is not known. */
export type ReplicaState = 'up' | 'down' | 'lagging';

/** `failed` is retried later. `released` follows an outage, a shutdown or a lost lease. */
export type OutboxOutcome = 'handled' | 'failed' | 'dead' | 'released';

/** What the events about one statement have in common. */
export interface StatementFields {
  /** With placeholders in place of values. Literals written into the SQL itself remain. */
  readonly sql: string;
  /** Present only with `logging.parameters`. */
  readonly parameters: readonly unknown[] | undefined;
  /** From sending the statement to its end. */
  readonly durationMs: number;
}

/** The fields of each event, by type. `pool` is the database's name, or a replica's. */
export interface DatabaseEventMap {
  /** A statement of the app has ended. Each retry is an event of its own. */
  query: StatementFields & {
    /** Rows returned or affected. */
    readonly rowCount: number;
    readonly error: ErrorSummary | undefined;
    readonly unitId: number | undefined;
    readonly server: ServerAddress;
    readonly flavour: 'mariadb' | 'mysql' | 'tidb' | 'vitess';
  };
  /** A statement took `logging.slowQueryMs` or longer. */
  'slow-query': StatementFields & { readonly stack: string };
  /** An outermost transaction begins. Its retries share the id. */
  'unit-start': { readonly unitId: number };
  /** An outermost transaction has ended, after all its attempts. */
  'unit-end': {
    readonly unitId: number;
    readonly outcome: UnitOutcome;
    readonly attempts: number;
    readonly durationMs: number;
    readonly error: ErrorSummary | undefined;
  };
  /** Work failed with a transient fault, and will run again. `unit` is a transaction. */
  retry: {
    readonly of: 'statement' | 'unit' | 'request';
    readonly unitId: number | undefined;
    /** The number of the attempt that failed, from 1. */
    readonly attempt: number;
    readonly delayMs: number;
    readonly error: ErrorSummary;
  };
  /** A write may or may not be committed. */
  'outcome-unknown': { readonly commitId: string | undefined };
  /** A lost COMMIT was looked into. */
  'commit-verified': { readonly commitId: string; readonly committed: boolean };
  /** A caller got a connection from the pool. */
  acquire: { readonly pool: string; readonly waitMs: number };
  /** The pool has a new connection. */
  'connection-opened': { readonly pool: string; readonly server: ServerAddress };
  /** The pool closed a connection, or lost it. */
  'connection-closed': { readonly pool: string; readonly reason: CloseReason };
  /** Connecting began to fail. There is one for each outage. */
  down: { readonly pool: string; readonly error: ErrorSummary; readonly message: string };
  /** Connecting works again after an outage. */
  up: { readonly pool: string; readonly downMs: number };
  /** The server turned read-only, and its connections are being replaced. */
  failover: { readonly pool: string; readonly server: ServerAddress };
  /** A replica's first check has ended, its state has changed, or it stays down for a new, lasting reason. */
  'replica-state': {
    readonly pool: string;
    readonly server: ServerAddress;
    readonly state: ReplicaState;
    readonly lagMs: number | undefined;
    /** Why it is not up, for a log. It may name the host and the user. */
    readonly reason: string | undefined;
  };
  /** A connection has been held for `pool.leakWarningMs`. `stack` shows who borrowed it. */
  leak: { readonly pool: string; readonly heldMs: number; readonly stack: string };
  /** Something works, but not as its author is likely to expect. A warning is not repeated soon. */
  warning: { readonly pool: string; readonly code: string; readonly message: string };
  /** This process has finished one attempt at an outbox message. */
  'outbox-attempt': {
    readonly id: string;
    readonly topic: string;
    /** From 1. */
    readonly attempt: number;
    readonly outcome: OutboxOutcome;
    readonly durationMs: number;
    readonly error: ErrorSummary | undefined;
    /** Why it failed, as kept with the message. */
    readonly reason: string | undefined;
  };
  /** The database has shut down. It is the last event. */
  closed: { readonly pool: string };
  /** Something failed that has no caller to reject. */
  'background-error': {
    readonly task:
      | 'afterCommit'
      | 'afterRollback'
      | 'afterUnknownOutcome'
      | 'prune'
      | 'listener'
      | 'outbox'
      | 'transaction';
    readonly error: unknown;
  };
}

/** The `type` of an event. */
export type DatabaseEventType = keyof DatabaseEventMap;

/** Something that happened in the database layer. Narrow it by `type`. */
export type DatabaseEvent<Type extends DatabaseEventType = DatabaseEventType> = {
  [Each in Type]: { readonly type: Each } & DatabaseEventMap[Each];
}[Type];
