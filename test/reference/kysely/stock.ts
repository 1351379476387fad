import 'reflect-metadata';
import {
  ClsPluginTransactional,
  Propagation,
  TransactionHost,
  TransactionPropagationError,
} from '@nestjs-cls/transactional';
import { NestFactory } from '@nestjs/core';
import { Kysely, MysqlDialect, sql } from 'kysely';
import { createPool } from 'mysql2';
import { ClsModule } from 'nestjs-cls';
import type { Options } from '../programs/program.js';
import { databaseUrl } from '../stacks/serve.js';
import { POOL_SIZE } from '../stacks/stack.js';
import { serveStock } from '../stacks/stock.js';
import { kyselyLayer } from './queries.js';

type Db = Kysely<any>;
type Work = () => Promise<unknown>;

const pool = createPool({
  uri: databaseUrl,
  allowPublicKeyRetrieval: true,
  connectionLimit: POOL_SIZE,
});
let savepoints = 0;

const adapter = {
  connection: new Kysely({ dialect: new MysqlDialect({ pool }) }),
  optionsFactory: (db: Db) => ({
    getFallbackInstance: () => db,
    wrapWithTransaction(options: Options, work: Work, setTransaction: (trx: Db) => void) {
      let builder = db.transaction();
      if (options.readOnly) builder = builder.setAccessMode('read only');
      if (options.isolationLevel) builder = builder.setIsolationLevel(options.isolationLevel);
      return builder.execute((trx) => {
        setTransaction(trx);
        return work();
      });
    },
    async wrapWithNestedTransaction(_options: Options, work: Work, _set: unknown, trx: Db) {
      const savepoint = sql.id(`savepoint_${++savepoints}`);
      await sql`savepoint ${savepoint}`.execute(trx);
      try {
        return await work();
      } catch (error) {
        await sql`rollback to ${savepoint}`.execute(trx);
        throw error;
      }
    },
  }),
};

const module = ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ adapter })] });
const app = await NestFactory.createApplicationContext(module, {
  logger: false,
  abortOnError: false,
});
const host = app.get<TransactionHost<any>>(TransactionHost);

await serveStock(
  {
    ...kyselyLayer(() => host.tx as Db),
    unwrap: (error) =>
      error instanceof TransactionPropagationError ? { kind: 'propagation' } : error,
  },
  ({ propagation = 'Required', readOnly, isolationLevel }, work) =>
    host.withTransaction(Propagation[propagation], { readOnly, isolationLevel }, work as Work),
);
