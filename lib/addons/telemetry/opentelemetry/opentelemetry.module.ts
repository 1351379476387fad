import { type DynamicModule, Module, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { type MeterProvider, metrics, trace, type TracerProvider } from '@opentelemetry/api';
import { unknownKeyProblems } from '../../../config/unknown-keys.js';
import { DatabaseConfigError } from '../../../errors/input-errors.js';
import { ShapeCache } from '../../../nest/logging/shape.js';
import { databasesOf } from '../app-databases.js';
import { observePools, recordMetrics } from './metrics.js';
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
   * @example
   * imports: [DatabaseModule.forRoot({ url }), DatabaseOpenTelemetryModule.forRoot()]
   */
  static forRoot(options: DatabaseOpenTelemetryOptions = {}): DynamicModule {
    check(options);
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

function check(options: DatabaseOpenTelemetryOptions): void {
  const { tracerProvider, meterProvider } = options;
  const problems = unknownKeyProblems(options, ['tracerProvider', 'meterProvider']);
  if (tracerProvider && typeof tracerProvider.getTracer !== 'function') {
    problems.push('tracerProvider must be a TracerProvider, or false');
  }
  if (meterProvider && typeof meterProvider.getMeter !== 'function') {
    problems.push('meterProvider must be a MeterProvider, or false');
  }
  if (problems.length > 0) throw new DatabaseConfigError(problems);
}

function instrument(modules: ModulesContainer, options: DatabaseOpenTelemetryOptions): void {
  const { tracerProvider = trace, meterProvider = metrics } = options;
  const runtimes = databasesOf(modules, 'DatabaseOpenTelemetryModule');
  const shapes = new ShapeCache();
  if (tracerProvider) {
    const tracer = tracerProvider.getTracer(SCOPE);
    for (const runtime of runtimes) recordSpans(runtime, tracer, shapes);
  }
  if (meterProvider) {
    const meter = meterProvider.getMeter(SCOPE);
    for (const runtime of runtimes) recordMetrics(runtime, meter, shapes);
    observePools(runtimes, meter);
  }
}
