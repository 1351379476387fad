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
import { isRecord, satisfying } from '../../../config/fields.js';
import { readOptions } from '../../../config/section.js';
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
   * Import it once, in the root module.
   *
   * @example
   * imports: [DatabaseModule.forRoot({ url }), DatabasePrometheusModule.forRoot()]
   */
  static forRoot(options: DatabasePrometheusOptions = {}): DynamicModule {
    readOptions(fields, options, '');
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

const fields = {
  path: satisfying(
    (value) => value === false || (typeof value === 'string' && value !== ''),
    'must be a route, such as "metrics", or false',
  ),
  registry: satisfying(
    (value) => isRecord(value) && typeof value['registerMetric'] === 'function',
    'must be a Registry of prom-client',
  ),
  prefix: satisfying(
    (value) => typeof value === 'string' && /^([a-z_]\w*)?$/i.test(value),
    'must be made of letters, digits and "_", and not start with a digit',
  ),
} satisfies Record<keyof DatabasePrometheusOptions, unknown>;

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
