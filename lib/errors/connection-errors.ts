import { DatabaseError, type DatabaseErrorDetails } from './database-error.js';

/** The server could not be reached, or the connection to it was lost. Nothing was committed. */
export class ConnectionError extends DatabaseError {
  /** Always `connection`. */
  readonly kind = 'connection';
  /** @internal The command may have reached the server and run there. */
  readonly inFlight: boolean;

  constructor(message: string, details: DatabaseErrorDetails & { inFlight?: boolean } = {}) {
    super(message, details);
    this.inFlight = details.inFlight ?? false;
  }
}

/** A pool's connections and waiters at one moment. */
export interface PoolCounts {
  /** Connections that are open, being opened or being checked. */
  readonly total: number;
  /** Connections that are ready to be borrowed. */
  readonly idle: number;
  /** Connections that are borrowed. */
  readonly inUse: number;
  /** Callers that wait for a connection. */
  readonly waiting: number;
  /** The most connections that the pool opens. */
  readonly max: number;
}

/** No connection came free in time. `cause` is the last failure to connect, if there was one. */
export class PoolTimeoutError extends DatabaseError {
  /** Always `pool-timeout`. */
  readonly kind = 'pool-timeout';

  constructor(
    message: string,
    /** The pool's state when the wait ended. */
    readonly counts: PoolCounts,
    details?: DatabaseErrorDetails,
  ) {
    super(message, details);
  }
}

/** More callers are waiting than `pool.maxWaiting` allows. */
export class PoolOverloadError extends DatabaseError {
  /** Always `pool-overload`. */
  readonly kind = 'pool-overload';
}

/** The database is shutting down or has shut down. */
export class PoolClosedError extends DatabaseError {
  /** Always `pool-closed`. */
  readonly kind = 'pool-closed';

  constructor(database: string) {
    super(`Database "${database}" is shutting down and takes no more work.`);
  }
}
