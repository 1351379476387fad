export { DatabaseHealthIndicator } from './database-health-indicator.js';
export type {
  LivenessCheckOptions,
  PingCheckOptions,
  PoolCheckOptions,
  ReplicaCheckOptions,
} from './options.js';
export type { HealthResult } from './results.js';
export { getDatabaseHealthIndicatorToken, InjectDatabaseHealthIndicator } from './tokens.js';
