import { context, metrics, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { DatabaseOpenTelemetryModule } from '../../../../dist/esm/addons/telemetry/opentelemetry/index.js';
import { create as createSteady } from './steady.js';

class UnreadMetrics extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

/** Every span and metric is recorded, and none is exported. */
export function create(url, ssl) {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(new BasicTracerProvider());
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [new UnreadMetrics()] }));
  const { imports, Bank } = createSteady(url, ssl);
  return { imports: [...imports, DatabaseOpenTelemetryModule.forRoot()], Bank };
}
