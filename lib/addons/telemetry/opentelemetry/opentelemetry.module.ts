import { type DynamicModule, Module, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { type MeterProvider, metrics, trace, type TracerProvider } from '@opentelemetry/api';
import { isRecord, satisfying } from '../../../config/fields.js';
import { readOptions } from '../../../config/section.js';
import { ShapeCache } from '../../../nest/logging/shape.js';
import { databasesOf } from '../app-databases.js';
import { outboxesOf } from '../app-outboxes.js';
import { observePools, recordMetrics } from './metrics.js';
import { observeOutboxes, outboxTracing } from './outbox.js';
import { recordSpans } from './spans.js';

const SCOPE = 'nestjs-steady-mysql';

/** For `DatabaseOpenTelemetryModule.forRoot`. */
export interface DatabaseOpenTelemetryOptions {
  /** Default: the global one. `false` makes no spans. */
  tracerProvider?: TracerProvider | false;
  /** Default: the one that is global when the app starts. `false` records no metrics. */
  meterProvider?: MeterProvider | false;
}

/** OpenTelemetry spans and metrics for every database of an app. */
@Module({})
export class DatabaseOpenTelemetryModule {
  /**
   * Import it once, in the root module.
   *
   * @example
   * imports: [DatabaseModule.forRoot({ url }), DatabaseOpenTelemetryModule.forRoot()]
   */
  static forRoot(options: DatabaseOpenTelemetryOptions = {}): DynamicModule {
    readOptions(fields, options, '');
    const useFactory = (modules: ModulesContainer): OnModuleInit => ({
      onModuleInit: () => instrument(modules, options),
    });
    return {
      module: DatabaseOpenTelemetryModule,
      // Global modules start early, so the statements in other modules' hooks are seen.
      global: true,
      providers: [{ provide: Symbol('instrumentation'), inject: [ModulesContainer], useFactory }],
    };
  }
}

const offOrWith =
  (method: string) =>
  (value: unknown): boolean =>
    !value || (isRecord(value) && typeof value[method] === 'function');

const fields = {
  tracerProvider: satisfying(offOrWith('getTracer'), 'must be a TracerProvider, or false'),
  meterProvider: satisfying(offOrWith('getMeter'), 'must be a MeterProvider, or false'),
} satisfies Record<keyof DatabaseOpenTelemetryOptions, unknown>;

function instrument(modules: ModulesContainer, options: DatabaseOpenTelemetryOptions): void {
  const { tracerProvider = trace, meterProvider = metrics } = options;
  const runtimes = databasesOf(modules, 'DatabaseOpenTelemetryModule');
  const outboxes = outboxesOf(modules);
  const shapes = new ShapeCache();
  if (tracerProvider) {
    const tracer = tracerProvider.getTracer(SCOPE);
    for (const runtime of runtimes) recordSpans(runtime, tracer, shapes);
    for (const outbox of outboxes)
      outbox.tracing = outboxTracing(outbox.manager.runtime.name, tracer);
  }
  if (meterProvider) {
    const meter = meterProvider.getMeter(SCOPE);
    for (const runtime of runtimes) recordMetrics(runtime, meter, shapes);
    observePools(runtimes, meter);
    observeOutboxes(outboxes, meter);
  }
}
