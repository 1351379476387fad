export {
  DatabaseOpenTelemetryModule,
  type DatabaseOpenTelemetryOptions,
} from './opentelemetry.module.js';
