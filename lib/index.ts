export { databaseOptionsFromEnv } from './config/from-env.js';
export type { IsolationLevel } from './config/isolation-level.js';
export type {
  ConnectionOptions,
  Credentials,
  DatabaseOptions,
  LoggingOptions,
  MigrationOptions,
  MigrationOverTables,
  NewConnection,
  Numeric,
  PoolOptions,
  ReplicaOptions,
  RetryOptions,
  ServerOptions,
  Switch,
  TransactionDefaults,
  UnsupportedDriverOption,
} from './config/options.js';
export type { ConfigReader } from './config/read-variables.js';
export { retryPresets } from './config/retry-settings.js';
export { Propagation, type TransactionOptions } from './config/transaction-options.js';
export type { RecentStatements } from './connection/runtime/recent-statements.js';
export { Database } from './dialect/database.js';
export { createDialect } from './dialect/dialect.js';
export * from './errors/connection-errors.js';
export * from './errors/database-error.js';
export * from './errors/input-errors.js';
export * from './errors/query-errors.js';
export type { ErrorSummary } from './errors/summary.js';
export * from './errors/transaction-errors.js';
export type * from './support/events/events.js';
export * from './nest/health/index.js';
export * from './nest/http/index.js';
export { ledgerMigration } from './transaction/ledger/tables.js';
export { DatabasePool } from './nest/injection/database-pool.js';
export { DatabaseModule } from './nest/module/database.module.js';
export type {
  DatabaseModuleAsyncOptions,
  DatabaseModuleOptions,
  DatabaseOptionsFactory,
  DatabaseRegistration,
} from './nest/module/module-options.js';
export {
  getDatabasePoolToken,
  getDatabaseToken,
  getUnitOfWorkToken,
  InjectDatabase,
  InjectDatabasePool,
  type InjectDecorator,
  InjectUnitOfWork,
  type Token,
} from './nest/injection/tokens.js';
export type { TransactionalOptions } from './nest/module/transactional-method.js';
export { Transactional } from './nest/module/transactional.decorator.js';
export type { PoolStats } from './connection/pool/pool.js';
export type { QueryOptions } from './transaction/state/context.js';
export { withQueryOptions } from './transaction/query-options.js';
export { UnitOfWork } from './transaction/unit-of-work.js';
