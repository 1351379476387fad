import type { PoolOptions } from 'mysql2';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { CallbackConnection, CallbackPool } from './callback-api.js';
import { Layer } from './layer.js';
import type { Options } from './pool-options.js';
import { restoringArguments } from './restoring-arguments.js';

const managers = new WeakMap<object, TransactionManager>();

/** What TypeORM takes for the mysql2 module. `readOptions` picks those that apply to each query. */
export function createDriver(
  manager: TransactionManager,
  readOptions: (options: PoolOptions) => Options,
): object {
  manager.wrapMethodCall = (call, args) => restoringArguments(manager, call, args);
  const driver = {
    // By this, TypeORM 0.3 tells mysql2 from the mysql package, which does not parse JSON.
    Connection: CallbackConnection,
    createPool(options: PoolOptions = {}): CallbackPool {
      const layer = new Layer(manager, readOptions(options));
      return new CallbackPool(layer, () => layer.runningTransactionsEnded());
    },
    createPoolCluster(): never {
      throw new DatabaseConfigError([
        "replication (mysql2's createPoolCluster) is not supported; set replicas in " +
          'DatabaseModule, and use @Transactional({ readOnly: true, replica: true })',
      ]);
    },
  };
  managers.set(driver, manager);
  return driver;
}

/** Undefined for any driver but those of `createDriver`. */
export function managerOfDriver(driver: unknown): TransactionManager | undefined {
  return managers.get(driver as object);
}
