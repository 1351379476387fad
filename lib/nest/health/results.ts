import type { PoolCounts } from '../../errors/connection-errors.js';
import type { ReplicaState } from '../../support/events/events.js';
import type { RecentStatements } from '../../connection/runtime/recent-statements.js';

/** What Terminus expects of an indicator: one entry, under the caller's key. */
export type HealthResult<Key extends string, Details> = Record<
  Key,
  { readonly status: 'up' | 'down' } & Details
>;

/** Why a probe failed. Never a message, as those name hosts and users. */
export type ProbeFailure =
  'unreachable' | 'timeout' | 'rejected' | 'server-full' | 'read-only' | 'shutting-down';

/** What the pool and its statements are doing. */
export interface PoolActivity {
  /** The primary's pool, now. */
  readonly pool: PoolCounts;
  /** How the latest statements went. */
  readonly recent: RecentStatements;
}

/** The details of `DatabaseHealthIndicator.pingCheck`. */
export interface PingDetails extends PoolActivity {
  /** Why it is down. `exhausted`: the server answers, but the pool has no connection to lend. */
  readonly reason?: ProbeFailure | 'exhausted';
  /** How long the probe took. */
  readonly latencyMs: number;
}

/** The details of `DatabaseHealthIndicator.poolCheck`. */
export interface PoolDetails extends PoolActivity {
  /** Why it is down. */
  readonly reason?:
    'exhausted' | 'overloaded' | 'too-many-waiting' | 'utilization' | 'shutting-down';
}

/** The details of `DatabaseHealthIndicator.livenessCheck`. */
export interface LivenessDetails {
  /** How long the outage has lasted, or 0. */
  readonly downMs: number;
}

/** The details of `DatabaseHealthIndicator.replicaCheck`. */
export interface ReplicaDetails {
  /** Why it is down. */
  readonly reason?: 'too-few-healthy' | 'shutting-down';
  /** How many replicas are up. */
  readonly healthy: number;
  /** Each replica as of its last check, in the order of the `replicas` option. */
  readonly replicas: readonly {
    readonly name: string;
    readonly state: ReplicaState;
    readonly lagMs: number | undefined;
    readonly pool: PoolCounts;
  }[];
}

export function countsOf({ total, idle, inUse, waiting, max }: PoolCounts): PoolCounts {
  return { total, idle, inUse, waiting, max };
}

export function healthResult<Key extends string, Details>(
  key: Key,
  isUp: boolean,
  details: Details,
): HealthResult<Key, Details> {
  return { [key]: { status: isUp ? 'up' : 'down', ...details } } as HealthResult<Key, Details>;
}
