import {
  Controller,
  type DynamicModule,
  Get,
  Inject,
  Module,
  StreamableFile,
  type Type,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Registry, type RegistryContentType } from 'prom-client';
import { unknownKeyProblems } from '../../../config/unknown-keys.js';
import { DatabaseConfigError } from '../../../errors/input-errors.js';
import { DatabaseMetrics } from './database-metrics.js';

/** For `DatabasePrometheusModule.forRoot`. */
export interface DatabasePrometheusOptions {
  /** The route that serves the registry; `false` adds none. Default `metrics`. */
  path?: string | false;
  /** Where the metrics go, such as prom-client's `register`. By default each app has its own. */
  registry?: Registry<RegistryContentType>;
  /** The start of each metric's name. Default `db_`. */
  prefix?: string;
}

/** Prometheus metrics for every database of an app. */
@Module({})
export class DatabasePrometheusModule {
  /**
   * @example
   * imports: [DatabaseModule.forRoot({ url }), DatabasePrometheusModule.forRoot()]
   */
  static forRoot(options: DatabasePrometheusOptions = {}): DynamicModule {
    check(options);
    const { path = 'metrics', registry, prefix = 'db_' } = options;
    const useFactory = (modules: ModulesContainer): DatabaseMetrics =>
      new DatabaseMetrics(registry ?? new Registry(), prefix, modules);
    return {
      module: DatabasePrometheusModule,
      global: true,
      controllers: path === false ? [] : [controllerAt(path)],
      providers: [{ provide: DatabaseMetrics, inject: [ModulesContainer], useFactory }],
      exports: [DatabaseMetrics],
    };
  }
}

function check(options: DatabasePrometheusOptions): void {
  const { path = false, registry, prefix = '' } = options;
  const problems = unknownKeyProblems(options, ['path', 'registry', 'prefix']);
  if (path !== false && (typeof path !== 'string' || path === '')) {
    problems.push('path must be a route, such as "metrics", or false');
  }
  if (registry !== undefined && typeof registry?.registerMetric !== 'function') {
    problems.push('registry must be a Registry of prom-client');
  }
  if (typeof prefix !== 'string' || !/^([a-z_]\w*)?$/i.test(prefix)) {
    problems.push('prefix must be made of letters, digits and "_", and not start with a digit');
  }
  if (problems.length > 0) throw new DatabaseConfigError(problems);
}

function controllerAt(path: string): Type {
  @Controller({ path, version: VERSION_NEUTRAL })
  class MetricsController {
    readonly #metrics: DatabaseMetrics;

    constructor(@Inject(DatabaseMetrics) metrics: DatabaseMetrics) {
      this.#metrics = metrics;
    }

    @Get()
    async scrape(): Promise<StreamableFile> {
      const { registry } = this.#metrics;
      const body = Buffer.from(await registry.metrics());
      return new StreamableFile(body, { type: registry.contentType });
    }
  }
  return MetricsController;
}
