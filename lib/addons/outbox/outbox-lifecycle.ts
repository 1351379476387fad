import type { InjectionToken, OnApplicationBootstrap, OnModuleDestroy } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { DatabaseHealthIndicator } from '../../nest/health/database-health-indicator.js';
import { getDatabaseHealthIndicatorToken } from '../../nest/health/tokens.js';
import { findHandlers } from './outbox-handler.decorator.js';
import type { OutboxRuntime } from './outbox-runtime.js';
import { getOutboxToken } from './outbox.js';

/** Starts the worker after every other module has started, and stops it before any has stopped. */
export class OutboxLifecycle implements OnApplicationBootstrap, OnModuleDestroy {
  readonly #outbox: OutboxRuntime;
  readonly #modules: ModulesContainer;

  constructor(outbox: OutboxRuntime, modules: ModulesContainer) {
    this.#outbox = outbox;
    this.#modules = modules;
    // Nest starts the nearest modules last, and stops them first.
    for (const module of modules.values()) {
      if (module.providers.has(OutboxLifecycle)) module.distance = -1;
    }
  }

  async onApplicationBootstrap(): Promise<void> {
    const { runtime } = this.#outbox.manager;
    try {
      if (this.#countOutboxes(runtime.name) > 1) {
        throw new DatabaseConfigError([
          `OutboxModule is registered twice for the database "${runtime.name}"; keep one`,
        ]);
      }
      const handlers = findHandlers(this.#modules, (name) => this.#countOutboxes(name) > 0);
      await this.#outbox.start(handlers.filter(({ database }) => database === runtime.name));
    } catch (error) {
      // Nest 11 runs no shutdown hooks after a failed start.
      await runtime.close();
      throw error;
    }
  }

  /**
   * Nest calls this before the hooks of any other module, and waits. So handlers end while the
   * providers that they use are still open. The first outbox of an app stops them all.
   */
  async onModuleDestroy(): Promise<void> {
    const lifecycles = this.#instancesOf(OutboxLifecycle) as OutboxLifecycle[];
    await Promise.all(lifecycles.map((lifecycle) => lifecycle.#stop()));
  }

  async #stop(): Promise<void> {
    const { worker, manager } = this.#outbox;
    if (!worker) return;
    // Readiness must not stay up during the wait.
    const token = getDatabaseHealthIndicatorToken(manager.runtime.name);
    for (const indicator of this.#instancesOf(token)) {
      if (indicator instanceof DatabaseHealthIndicator) indicator.onModuleDestroy();
    }
    await worker.stop();
  }

  #instancesOf(token: InjectionToken): unknown[] {
    return [...this.#modules.values()].flatMap(
      ({ providers }): unknown => providers.get(token)?.instance ?? [],
    );
  }

  #countOutboxes(database: string): number {
    return [...this.#modules.values()].filter(
      ({ providers }) => providers.has(OutboxLifecycle) && providers.has(getOutboxToken(database)),
    ).length;
  }
}
