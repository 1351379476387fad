export { DatabasePrometheusModule, type DatabasePrometheusOptions } from './prometheus.module.js';
export { DatabaseMetrics } from './database-metrics.js';
