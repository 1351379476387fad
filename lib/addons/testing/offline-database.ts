import type { DynamicModule } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { filledText, nested } from '../../config/fields.js';
import type { DatabaseOptions } from '../../config/options.js';
import { readOptions } from '../../config/section.js';
import { resolveSettings } from '../../config/resolve-settings.js';
import { Database } from '../../dialect/database.js';
import { DEFAULT_NAME } from '../../dialect/dialect.js';
import { DatabasePool } from '../../nest/injection/database-pool.js';
import {
  getDatabasePoolToken,
  getDatabaseToken,
  getManagerToken,
  getUnitOfWorkToken,
} from '../../nest/injection/tokens.js';
import { listUntilClosed } from '../../nest/module/open-databases.js';
import { unitOfWorkProperty } from '../../nest/module/transactional-method.js';
import { Runtime } from '../../connection/runtime/runtime.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';
import { UnitOfWork } from '../../transaction/unit-of-work.js';
import { type RealConnection, SharedConnection } from './transaction/shared-connection.js';
import { StandInSource } from './transaction/stand-in-source.js';

/** For `createOfflineDatabase`. */
export interface OfflineDatabaseOptions extends Pick<
  DatabaseOptions,
  'kysely' | 'retry' | 'transactions'
> {
  /** The `name` of the database that it stands in for. */
  name?: string;
}

/** What a unit test injects in place of a database. */
export interface OfflineDatabase<DB> {
  /** It builds and compiles queries, and refuses to run them. */
  readonly db: Database<DB>;
  /** The real one, with hooks, propagation and retries. */
  readonly uow: UnitOfWork;
  /** For its events, such as `unit-end`, and `background-error` from a failed hook. */
  readonly pool: DatabasePool;
  /** Import it in a testing module, in place of `DatabaseModule`. */
  readonly module: DynamicModule;
  /** Makes `@Transactional` work on an object that was made with `new`, and returns the object. */
  attach<Service extends object>(service: Service): Service;
}

const FIELDS = { name: filledText, kysely: nested, retry: nested, transactions: nested };

class OfflineDatabaseModule {}

/** It takes the package's own bookkeeping and forgets it, so each idempotency key counts as new. */
const NOWHERE: RealConnection = {
  server: { host: 'offline', port: undefined, database: undefined },
  facts: {
    flavour: 'mysql',
    variables: new Map(),
    isReadOnly: false,
    maxPacketBytes: Infinity,
    waitTimeoutMs: Infinity,
  },
  inTransaction: true,
  control: async () => {},
  execute: async () => ({ rows: [] }),
  refusal:
    'This database comes from createOfflineDatabase, and runs no SQL. Mock the code that makes ' +
    'this query, or test against a server with beginTestTransaction.',
};

/**
 * Real units of work, with their hooks, propagation and retries, and no server. It needs no closing.
 *
 * @example
 * const offline = createOfflineDatabase();
 * const transfers = offline.attach(new Transfers(fakeAccounts, offline.uow));
 */
export function createOfflineDatabase<DB = unknown>(
  options: OfflineDatabaseOptions = {},
): OfflineDatabase<DB> {
  readOptions(FIELDS, options, '');
  const { name = DEFAULT_NAME, ...given } = options;
  const runtime = new Runtime(name, resolveSettings({ ...given, url: 'mysql://none@offline' }));
  // A closed pool cannot connect, whoever asks it to.
  void runtime.primary.close();
  runtime.source = new StandInSource(runtime, () => new SharedConnection(NOWHERE, Infinity));

  const manager = new TransactionManager(runtime);
  const db = new Database<DB>(manager);
  const uow = new UnitOfWork(manager);
  const pool = new DatabasePool(runtime);
  const providers = [
    {
      provide: getManagerToken(name),
      inject: [ModulesContainer],
      useFactory: (modules: ModulesContainer) => {
        // It is never closed, and so must not stand in for the database of a later app.
        listUntilClosed(manager, modules, false);
        return manager;
      },
    },
    { provide: getDatabaseToken(name), useFactory: () => db },
    { provide: getUnitOfWorkToken(name), useFactory: () => uow },
    { provide: getDatabasePoolToken(name), useFactory: () => pool },
  ];
  return {
    db,
    uow,
    pool,
    module: { module: OfflineDatabaseModule, global: true, providers, exports: providers },
    attach: (service) => Object.assign(service, { [unitOfWorkProperty(name)]: uow }),
  };
}
