import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { DataSource } from 'typeorm';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  type IsolationLevel,
  Propagation,
  runInTransaction,
  StorageDriver,
} from 'typeorm-transactional';
import { serveStock } from '../stacks/stock.js';
import { OPTIONS, typeOrmLayer } from './queries.js';

const PROPAGATIONS = {
  Required: Propagation.REQUIRED,
  RequiresNew: Propagation.REQUIRES_NEW,
  Nested: Propagation.NESTED,
  Supports: Propagation.SUPPORTS,
  NotSupported: Propagation.NOT_SUPPORTED,
  Mandatory: Propagation.MANDATORY,
  Never: Propagation.NEVER,
};

const context = initializeTransactionalContext({
  storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE,
});
// Its own storage is shared by calls that run in parallel, so a write beside a NOT_SUPPORTED method
// leaves the transaction. Here each call has its own.
const storage = new AsyncLocalStorage<Map<string, unknown>>();
Object.defineProperties(context, {
  active: { get: () => storage.getStore() !== undefined },
  get: { value: (key: string) => storage.getStore()?.get(key) },
  set: { value: (key: string, value: unknown) => storage.getStore()!.set(key, value) },
  run: { value: (work: () => unknown) => storage.run(new Map(storage.getStore()), work) },
});

const dataSource = await addTransactionalDataSource(new DataSource(OPTIONS)).initialize();

// typeorm-transactional has no readOnly.
const readOnly = new AsyncLocalStorage<boolean | undefined>();
dataSource.subscribers.push({
  async beforeTransactionStart({ queryRunner }) {
    if (readOnly.getStore()) await queryRunner.query('set transaction read only');
  },
});

const layer = typeOrmLayer(dataSource);
await serveStock(
  {
    ...layer,
    unwrap: (error) =>
      error.name === 'TransactionalError' ? { kind: 'propagation' } : layer.unwrap!(error),
  },
  ({ propagation = 'Required', ...options }, work) => {
    const { manager } = dataSource;
    // Its NESTED starts a second transaction. TypeORM's own savepoint is what Nested means.
    if (propagation === 'Nested' && manager.queryRunner) {
      return readOnly.run(false, () => manager.transaction(async () => work()));
    }
    return readOnly.run(options.readOnly, () =>
      runInTransaction(async () => work(), {
        propagation: PROPAGATIONS[propagation],
        isolationLevel: options.isolationLevel?.toUpperCase() as IsolationLevel | undefined,
      }),
    );
  },
);
