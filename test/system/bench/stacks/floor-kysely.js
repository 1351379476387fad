import { AsyncLocalStorage } from 'node:async_hooks';
import { DefaultQueryExecutor, Kysely, MysqlDialect } from 'kysely';
import { injectable } from '../decorate.js';
import { connectAll } from './floor.js';
import { KyselyBank } from './statements.js';

/** The floor with only what the Nest stacks' style of code needs: Kysely's builder and a context. */
export async function create(url, ssl) {
  const [readers, writers] = [await connectAll(url, ssl, 1), await connectAll(url, ssl, 0)];
  const transactions = new AsyncLocalStorage();

  class Executor extends DefaultQueryExecutor {
    async executeQuery({ sql, parameters }) {
      const inTransaction = transactions.getStore();
      const run = inTransaction ?? readers.take() ?? (await readers.wait());
      const rows = await run(sql, parameters);
      if (!inTransaction) readers.give(run);
      return { rows };
    }
  }
  const dialect = new MysqlDialect({});
  const executor = new Executor(dialect.createQueryCompiler(), dialect.createAdapter());

  class Bank extends KyselyBank {
    db = new Kysely({ config: { dialect }, dialect, driver: dialect.createDriver(), executor });

    async transfer(from, to) {
      const run = writers.take() ?? (await writers.wait());
      await transactions.run(run, () => super.transfer(from, to));
      await run('commit');
      writers.give(run);
    }
  }
  return { imports: [], Bank: injectable(Bank) };
}
