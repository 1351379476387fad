import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { DatabaseConfigError, StatementRefusedError } from '../../errors/input-errors.js';
import { templateOf } from '../../support/sql/template.js';
import { currentContext, runInContext } from '../../transaction/state/context.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { managerOfDriver } from '../mysql2/driver.js';
import { NO_TIME_LIMITS } from '../mysql2/layer.js';
import { scopeOfBroadcaster } from './broadcaster.js';
import { isolationLevelOf } from './internals.js';
import { Runners } from './runners.js';
import { type Callback, Transactions } from './transactions.js';
import { undoingMethods } from './unannounced-writes.js';

const SCHEMA_METHODS = [
  'runMigrations',
  'undoLastMigration',
  'synchronize',
  'dropDatabase',
] as const;

const BEGIN = /^\s*(begin|start)/i;

const attached = new WeakSet<DataSource>();

/**
 * Tells TypeORM about units of work: locks work in them, subscribers hear of their start and end,
 * and a rollback undoes what TypeORM wrote into entities. It takes a data source on `mysql2Driver`,
 * before or after `initialize()`, and returns it. `TypeOrmDatabaseModule` calls it for you.
 *
 * @example
 * attachTypeOrm(new DataSource({ type: 'mysql', driver: mysql2Driver(db), timezone: 'Z' }));
 */
export function attachTypeOrm<Source extends DataSource>(dataSource: Source): Source {
  if (attached.has(dataSource)) return dataSource;
  const manager = managerFor(dataSource);
  attached.add(dataSource);
  hideDriverOption(dataSource);
  const runners = new Runners(dataSource, manager);
  dataSource.driver.createQueryRunner = (mode) => runners.create(mode);
  extendManagers(dataSource, runners, new Transactions(dataSource, manager, runners));
  refuseLoneBegin(dataSource);
  for (const name of SCHEMA_METHODS) {
    const method = dataSource[name].bind(dataSource) as (...args: unknown[]) => unknown;
    const unlimited = (...args: unknown[]): unknown => withoutTimeLimits(() => method(...args));
    Object.assign(dataSource, { [name]: unlimited });
  }
  return dataSource;
}

/** Migrations take as long as they take. */
export function withoutTimeLimits<Result>(work: () => Result): Result {
  return runInContext({ ...currentContext(), query: NO_TIME_LIMITS }, work);
}

function managerFor(dataSource: DataSource): TransactionManager {
  const options = dataSource?.options as { driver?: unknown } | undefined;
  const manager = managerOfDriver(options?.driver);
  if (!manager) {
    throw new DatabaseConfigError([
      'attachTypeOrm takes a DataSource with driver: mysql2Driver(db). A dataSourceFactory must ' +
        'make its DataSource from the options that it is given',
    ]);
  }
  const level = isolationLevelOf(dataSource.options);
  if (level && !manager.runtime.settings.transactions.isolationLevel) {
    throw new DatabaseConfigError([
      `isolationLevel would not apply to @Transactional; set transactions.isolationLevel to ` +
        `'${level}' in DatabaseModule too`,
    ]);
  }
  return manager;
}

/** A data source made from a copy of the options is another one, and gets TypeORM's own pool. */
function hideDriverOption(dataSource: DataSource): void {
  // The original may be used again, as Nest does when it retries the start.
  const options = Object.defineProperty({ ...dataSource.options }, 'driver', { enumerable: false });
  Object.assign(dataSource, { options });
}

function extendManagers(
  dataSource: DataSource,
  runners: Runners,
  transactions: Transactions,
): void {
  const methods = undoingMethods(dataSource, ({ queryRunner }) =>
    queryRunner ? scopeOfBroadcaster(queryRunner.broadcaster) : runners.currentUnit(),
  );
  const extend = (manager: EntityManager): EntityManager => {
    Object.assign(manager, methods);
    // A manager with a runner is in a transaction already, or is the app's own business.
    if (manager.queryRunner) return manager;
    const original = manager.transaction.bind(manager) as (...args: unknown[]) => Promise<unknown>;
    const transaction = (...args: unknown[]): Promise<unknown> => {
      const level = typeof args[0] === 'string' ? args[0] : undefined;
      const callback = args.find((each) => typeof each === 'function') as Callback | undefined;
      if (!callback) return original(...args);
      return transactions.run(level, callback, (inner) => original(level, inner));
    };
    return Object.assign(manager, { transaction });
  };
  extend(dataSource.manager);
  const create = dataSource.createEntityManager.bind(dataSource);
  dataSource.createEntityManager = (runner) => extend(create(runner));
}

/** `query` releases its connection at once, so what follows would commit statement by statement. */
function refuseLoneBegin(dataSource: DataSource): void {
  const query = dataSource.query.bind(dataSource);
  dataSource.query = (sql: string, values?: never, runner?: QueryRunner) => {
    const isBegin = !runner && BEGIN.test(sql) && templateOf(sql).kind === 'transaction';
    if (!isBegin) return query(sql, values, runner);
    return Promise.reject(
      new StatementRefusedError(
        'dataSource.query cannot start a transaction, because the next query may get another ' +
          'connection. Use @Transactional, dataSource.transaction or a QueryRunner.',
      ),
    );
  };
}
