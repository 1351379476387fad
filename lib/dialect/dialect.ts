import { type Dialect, MysqlIntrospector } from 'kysely';
import type { DatabaseOptions } from '../config/options.js';
import { resolveSettings } from '../config/resolve-settings.js';
import type { Settings } from '../config/settings.js';
import { Runtime } from '../connection/runtime/runtime.js';
import { TransactionManager } from '../transaction/transaction-manager.js';
import { SteadyAdapter } from './adapter.js';
import { SteadyCompiler } from './compiler.js';
import { SteadyDriver } from './driver.js';

export const DEFAULT_NAME = 'default';

export function dialectOver(settings: Settings, manager: () => TransactionManager): Dialect {
  return {
    createDriver: () => new SteadyDriver(manager()),
    createQueryCompiler: () => new SteadyCompiler(),
    createAdapter: () => new SteadyAdapter(settings),
    createIntrospector: (db) => new MysqlIntrospector(db),
  };
}

/**
 * The same pool and driver without Nest, for scripts, kysely-ctl and kysely-codegen. Each Kysely
 * instance made with it has a pool of its own, which `destroy` closes.
 *
 * @example
 * const db = new Kysely<Schema>({ dialect: createDialect({ url: process.env.DATABASE_URL }) });
 */
export function createDialect(options: Omit<DatabaseOptions, 'kysely'>): Dialect {
  const settings = resolveSettings(options);
  return dialectOver(settings, () => new TransactionManager(new Runtime(DEFAULT_NAME, settings)));
}
