import { DataSource } from 'typeorm';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  StorageDriver,
  Transactional,
} from 'typeorm-transactional';
import { decorate, injectable } from '../decorate.js';
import { LIST, POOL_SIZE, READ, transferBySql } from './statements.js';

// SQL text through DataSource.query is TypeORM's quickest path: no builder and no entities.
export async function create(url, ssl) {
  initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });
  const source = addTransactionalDataSource(
    new DataSource({
      type: 'mysql',
      url,
      ssl,
      poolSize: POOL_SIZE,
      extra: { allowPublicKeyRetrieval: true },
    }),
  );
  await source.initialize();
  const run = (text, values) => source.query(text, values);

  class Bank {
    query = run;
    list = () => run(LIST);

    async read(id) {
      return (await run(READ, [id]))[0];
    }

    transfer(from, to) {
      return transferBySql(run, from, to);
    }

    unit(work) {
      return work(run);
    }
  }
  for (const name of ['transfer', 'unit']) decorate(Bank, name, Transactional());
  return { imports: [], Bank: injectable(Bank) };
}
