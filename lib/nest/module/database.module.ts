import { type DynamicModule, type FactoryProvider, Module, type Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { DatabaseOptions } from '../../config/options.js';
import { resolveSettings } from '../../config/resolve-settings.js';
import { Database } from '../../dialect/database.js';
import { DEFAULT_NAME } from '../../dialect/dialect.js';
import { healthProviders } from '../health/providers.js';
import { httpProviders } from '../http/providers.js';
import { loggingProviders } from '../logging/providers.js';
import { migrationProviders, migrateOnStart } from '../migrations/providers.js';
import { Runtime } from '../../connection/runtime/runtime.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';
import { UnitOfWork } from '../../transaction/unit-of-work.js';
import { DatabaseLifecycle } from './database-lifecycle.js';
import { DatabasePool } from '../injection/database-pool.js';
import type {
  DatabaseModuleAsyncOptions,
  DatabaseModuleOptions,
  DatabaseRegistration,
} from './module-options.js';
import { listUntilClosed } from './open-databases.js';
import { asyncOptionsProviders, DATABASE_OPTIONS, readRegistration } from './options-providers.js';
import {
  getDatabasePoolToken,
  getDatabaseToken,
  getManagerToken,
  getUnitOfWorkToken,
  providerOver,
} from '../injection/tokens.js';

/** Gives an app a database: `Database`, `UnitOfWork`, `DatabasePool` and `DatabaseHealthIndicator`. */
@Module({})
export class DatabaseModule {
  /**
   * Registers a database with options that are known now.
   *
   * @example
   * DatabaseModule.forRoot({ url: process.env.DATABASE_URL })
   */
  static forRoot({ name, isGlobal, ...options }: DatabaseModuleOptions = {}): DynamicModule {
    // A factory, as Nest may serialise a value, password and all, to identify the module.
    return register({ name, isGlobal }, [{ provide: DATABASE_OPTIONS, useFactory: () => options }]);
  }

  /**
   * Registers a database with options that come from other providers.
   *
   * @example
   * DatabaseModule.forRootAsync({
   *   inject: [ConfigService],
   *   useFactory: (config: ConfigService) => ({ url: config.get('DATABASE_URL') }),
   * })
   */
  static forRootAsync(options: DatabaseModuleAsyncOptions): DynamicModule {
    return { ...register(options, asyncOptionsProviders(options)), imports: options.imports ?? [] };
  }
}

function register(registration: DatabaseRegistration, optionsProviders: Provider[]): DynamicModule {
  const { name = DEFAULT_NAME, isGlobal = true } = readRegistration(registration);
  const exported: FactoryProvider[] = [
    {
      provide: getManagerToken(name),
      inject: [DATABASE_OPTIONS, ModulesContainer],
      useFactory: (options: DatabaseOptions, modules: ModulesContainer) => {
        const manager = new TransactionManager(new Runtime(name, resolveSettings(options)));
        listUntilClosed(manager, modules);
        return manager;
      },
    },
    providerOver(name, getDatabaseToken(name), (manager) => new Database(manager)),
    providerOver(name, getUnitOfWorkToken(name), (manager) => new UnitOfWork(manager)),
    providerOver(name, getDatabasePoolToken(name), ({ runtime }) => new DatabasePool(runtime)),
    ...healthProviders(name),
    ...httpProviders(name),
    ...loggingProviders(name),
    ...migrationProviders(name),
  ];
  const lifecycle: Provider = {
    provide: DatabaseLifecycle,
    inject: [getManagerToken(name), ModulesContainer],
    useFactory: (manager: TransactionManager, modules: ModulesContainer) =>
      new DatabaseLifecycle(manager.runtime, modules, () => migrateOnStart(manager)),
  };
  return {
    module: DatabaseModule,
    global: isGlobal,
    providers: [...optionsProviders, ...exported, lifecycle],
    exports: exported.map(({ provide }) => provide),
  };
}
