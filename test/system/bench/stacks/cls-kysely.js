import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { Kysely, MysqlDialect } from 'kysely';
import { createPool } from 'mysql2';
import { ClsModule } from 'nestjs-cls';
import { decorate, injectable } from '../decorate.js';
import { KyselyBank, ownTransactionalMethods, POOL_SIZE } from './statements.js';

export function create(url, ssl) {
  const pool = createPool({
    uri: url,
    ssl,
    allowPublicKeyRetrieval: true,
    connectionLimit: POOL_SIZE,
  });
  const adapter = {
    connection: new Kysely({ dialect: new MysqlDialect({ pool }) }),
    optionsFactory: (db) => ({
      getFallbackInstance: () => db,
      wrapWithTransaction: (_options, work, setTransaction) =>
        db.transaction().execute((transaction) => {
          setTransaction(transaction);
          return work();
        }),
    }),
  };
  class Bank extends KyselyBank {
    constructor(host) {
      super();
      this.host = host;
    }

    get db() {
      return this.host.tx;
    }
  }
  for (const name of ownTransactionalMethods(Bank)) decorate(Bank, name, Transactional());
  const plugins = [new ClsPluginTransactional({ adapter })];
  return {
    imports: [ClsModule.forRoot({ global: true, plugins })],
    Bank: injectable(Bank, TransactionHost),
  };
}
