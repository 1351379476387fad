export { DatabaseHealthIndicator } from './database-health-indicator.js';
export type {
  LivenessCheckOptions,
  PingCheckOptions,
  PoolCheckOptions,
  ReplicaCheckOptions,
} from './options.js';
export type {
  HealthResult,
  LivenessDetails,
  PingDetails,
  PoolActivity,
  PoolDetails,
  ProbeFailure,
  ReplicaDetails,
} from './results.js';
export { getDatabaseHealthIndicatorToken, InjectDatabaseHealthIndicator } from './tokens.js';
