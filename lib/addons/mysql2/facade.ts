import type { Pool, PoolOptions } from 'mysql2';
import type { Database } from '../../dialect/database.js';
import { DirectExecutor } from '../../dialect/executor.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { CallbackPool } from './callback-api.js';
import { createDriver } from './driver.js';
import { Layer } from './layer.js';
import { readPoolOptions } from './pool-options.js';

/** mysql2's `Pool`, with an `end` that Knex's types accept too. */
export type Mysql2Pool = Pool & { end(callback?: (error?: Error) => void): void };

/** The part of the mysql2 module that TypeORM uses. */
export interface Mysql2Driver {
  /** Like `mysql2Pool`. It throws if an option cannot be honoured. */
  createPool(options?: PoolOptions): Pool;
  /** Always throws. Replicas are set in `DatabaseModule`. */
  createPoolCluster(): never;
}

function managerOf<DB>(db: Database<DB>, caller: string): TransactionManager {
  const executor: unknown = (db as Partial<Database<DB>> | undefined)?.getExecutor?.();
  if (executor instanceof DirectExecutor && !executor.isBound) return executor.manager;
  throw new DatabaseConfigError([
    `${caller} takes the injected Database, not a transaction, a connection or another Kysely instance`,
  ]);
}

/**
 * A mysql2 `Pool` whose statements use the pool and the transactions of `db`. It is for Drizzle,
 * Knex and code written for mysql2. Ending it leaves `db` open.
 *
 * @example
 * const orm = drizzle(mysql2Pool(db));
 */
export function mysql2Pool<DB>(db: Database<DB>): Mysql2Pool {
  return new CallbackPool(new Layer(managerOf(db, 'mysql2Pool'))) as unknown as Mysql2Pool;
}

/**
 * The value for TypeORM's `driver` option. TypeORM then uses the pool and the transactions of `db`.
 * What a failed attempt changed in the arguments of a `@Transactional` method is from then on
 * undone before a retry. In a Nest app, `TypeOrmDatabaseModule` sets this up for you.
 *
 * @example
 * new DataSource({ type: 'mysql', driver: mysql2Driver(db), timezone: 'Z', entities });
 */
export function mysql2Driver<DB>(db: Database<DB>): Mysql2Driver {
  const manager = managerOf(db, 'mysql2Driver');
  const [endpoint] = manager.runtime.settings.endpoints;
  return createDriver(manager, (options) => readPoolOptions(options, endpoint)) as Mysql2Driver;
}
