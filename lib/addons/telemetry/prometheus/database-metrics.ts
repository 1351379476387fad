import type { OnModuleInit } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { Metric, Registry, RegistryContentType } from 'prom-client';
import { DatabaseConfigError } from '../../../errors/input-errors.js';
import { afterAllClosed, databasesOf, readPools } from '../app-databases.js';
import { outboxesOf } from '../app-outboxes.js';
import { eventMetrics } from './event-metrics.js';
import { outboxMetrics } from './outbox-metrics.js';
import { poolMetrics } from './pool-metrics.js';

/** Inject it to serve the metrics yourself, or to add your own beside them. */
export class DatabaseMetrics implements OnModuleInit {
  /** Holds the metrics of every database, from the app's start to its end. */
  readonly registry: Registry<RegistryContentType>;
  readonly #prefix: string;
  readonly #modules: ModulesContainer;

  /** @internal */
  constructor(registry: Registry<RegistryContentType>, prefix: string, modules: ModulesContainer) {
    this.registry = registry;
    this.#prefix = prefix;
    this.#modules = modules;
  }

  /** Called by Nest. Registers the metrics. */
  onModuleInit(): void {
    const { registry } = this;
    const runtimes = databasesOf(this.#modules, 'DatabasePrometheusModule');
    // prom-client gives each metric its name, but declares no type for it.
    const metrics = [
      ...poolMetrics(this.#prefix, () => readPools(runtimes)),
      ...eventMetrics(this.#prefix, runtimes),
      ...outboxMetrics(this.#prefix, outboxesOf(this.#modules)),
    ] as (Metric & { name: string })[];
    // An OpenMetrics registry renames counters as it is scraped, but keeps them under these.
    const names = metrics.map(({ name }) => name);
    const taken = names.find((name) => registry.getSingleMetric(name));
    if (taken) {
      throw new DatabaseConfigError([
        `registry already has a metric ${taken}; give this app a prefix or a registry of its own`,
      ]);
    }
    for (const metric of metrics) registry.registerMetric(metric);
    afterAllClosed(runtimes, () => names.forEach((name) => registry.removeSingleMetric(name)));
  }
}
