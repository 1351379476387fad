import type { DataSource, QueryRunner } from 'typeorm';
import { PropagationError } from '../../errors/transaction-errors.js';
import { currentContext, scopeOf, suspendedTransaction } from '../../transaction/state/context.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { Runner } from './internals.js';

export const halfMoved = (what: string): PropagationError =>
  new PropagationError(
    `${what} while the data source is registered with typeorm-transactional, because one of the ` +
      "two would run in the wrong transaction. Give both methods this package's @Transactional.",
  );

/** `addTransactionalDataSource` of typeorm-transactional leaves this mark. */
export function hasTypeOrmTransactional(dataSource: DataSource): boolean {
  return '@transactional/data-source' in dataSource;
}

/** The runner of typeorm-transactional's current transaction. It puts that into every repository. */
export function runnerOfTypeOrmTransactional(dataSource: DataSource): QueryRunner | undefined {
  return dataSource.getRepository(Object).manager.queryRunner;
}

/** typeorm-transactional keeps the repositories on `runner` in a method that asked to leave it. */
export function refuseWhileSuspended(runner: Runner, { transaction }: TransactionScope): void {
  const connect = runner.connect.bind(runner);
  runner.connect = async () => {
    const { runtime } = transaction;
    const context = currentContext();
    const hasLeft = scopeOf(context, runtime)?.transaction !== transaction;
    if (hasLeft && suspendedTransaction(context, runtime) === transaction) {
      throw halfMoved("RequiresNew and NotSupported cannot leave TypeORM's transaction");
    }
    return connect();
  };
}
