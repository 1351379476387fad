import type { OnApplicationShutdown, OnModuleInit } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { shutDown } from '../../connection/runtime/shut-down.js';
import { startUp } from '../../connection/runtime/start-up.js';

type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

/** Connects before any other module's hooks run, and closes after all of them. */
export class DatabaseLifecycle implements OnModuleInit, OnApplicationShutdown {
  readonly #runtime: Runtime;
  readonly #modules: ModulesContainer;
  readonly #afterConnect: () => Promise<void>;

  constructor(runtime: Runtime, modules: ModulesContainer, afterConnect: () => Promise<void>) {
    this.#runtime = runtime;
    this.#modules = modules;
    this.#afterConnect = afterConnect;
    // Nest starts the most distant modules first and stops them last. Being global is not enough,
    // as among global modules the order of import decides.
    for (const module of this.#databaseModules()) module.distance = Infinity;
  }

  async onModuleInit(): Promise<void> {
    try {
      this.#assertNameIsUnique();
      await startUp(this.#runtime);
      await this.#afterConnect();
    } catch (error) {
      // Nest 11 runs no shutdown hooks after a failed start.
      await Promise.all(this.#runtimes().map((runtime) => runtime.close()));
      throw error;
    }
  }

  /** The one hook that comes after the HTTP server has closed. The first database closes them all. */
  onApplicationShutdown(): Promise<void> {
    return shutDown(this.#runtimes());
  }

  #databaseModules(): NestModule[] {
    return [...this.#modules.values()].filter(({ providers }) => providers.has(DatabaseLifecycle));
  }

  #runtimes(modules = this.#databaseModules()): Runtime[] {
    return modules.map(
      ({ providers }) => (providers.get(DatabaseLifecycle)!.instance as DatabaseLifecycle).#runtime,
    );
  }

  #assertNameIsUnique(): void {
    const { name } = this.#runtime;
    const globals = this.#runtimes(this.#databaseModules().filter(({ isGlobal }) => isGlobal));
    if (globals.filter((runtime) => runtime.name === name).length < 2) return;
    throw new DatabaseConfigError([
      `name "${name}" is registered twice; give each database its own`,
    ]);
  }
}
