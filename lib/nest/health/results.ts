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

export interface Activity {
  readonly pool: PoolCounts;
  readonly recent: RecentStatements;
}

export interface PingDetails extends Activity {
  readonly reason?: ProbeFailure;
  /** How long the probe took. */
  readonly latencyMs: number;
}

export interface PoolDetails extends Activity {
  readonly reason?: 'overloaded' | 'too-many-waiting' | 'utilization' | 'shutting-down';
}

export interface LivenessDetails {
  /** How long the outage has lasted, or 0. */
  readonly downMs: number;
}

export interface ReplicaDetails {
  readonly reason?: 'too-few-healthy' | 'shutting-down';
  readonly healthy: number;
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
