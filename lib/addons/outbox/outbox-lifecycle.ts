import type {
  BeforeApplicationShutdown,
  OnApplicationBootstrap,
  OnModuleDestroy,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { findHandlers } from './outbox-handler.decorator.js';
import type { OutboxRuntime } from './outbox-runtime.js';
import { getOutboxToken } from './outbox.js';

/** Starts the worker after every other module has started, and stops it before any has stopped. */
export class OutboxLifecycle
  implements OnApplicationBootstrap, OnModuleDestroy, BeforeApplicationShutdown
{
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

  /** It does not wait, so that the readiness check can go down at once. */
  onModuleDestroy(): void {
    this.#outbox.worker?.stopClaiming();
  }

  async beforeApplicationShutdown(): Promise<void> {
    await this.#outbox.worker?.stop();
  }

  #countOutboxes(database: string): number {
    return [...this.#modules.values()].filter(
      ({ providers }) => providers.has(OutboxLifecycle) && providers.has(getOutboxToken(database)),
    ).length;
  }
}
