import 'reflect-metadata';
import {
  ClsPluginTransactional,
  Propagation,
  TransactionHost,
  TransactionPropagationError,
} from '@nestjs-cls/transactional';
import { TransactionalAdapterPrisma } from '@nestjs-cls/transactional-adapter-prisma';
import { NestFactory } from '@nestjs/core';
import { ClsModule } from 'nestjs-cls';
import { databaseUrl } from '../../reference/stacks/serve.js';
import { POOL_SIZE } from '../../reference/stacks/stack.js';
import { serveStock } from '../../reference/stacks/stock.js';
import { PrismaClient } from '../generated/tests/client.js';
import { stockAdapter } from '../stock-adapter.js';
import { prismaLayer } from './queries.js';

const ISOLATION_LEVELS = { 'read committed': 'ReadCommitted', 'repeatable read': 'RepeatableRead' };

const createClient = (initSql?: string) =>
  new PrismaClient({
    adapter: stockAdapter(databaseUrl, {
      connectionLimit: POOL_SIZE,
      minimumIdle: 4,
      initSql,
      // nestjs-cls sends SAVEPOINT as a raw query, which MySQL cannot prepare.
      useTextProtocol: true,
    }),
    transactionOptions: { maxWait: 60_000, timeout: 60_000 },
  });

// Prisma has no read-only transactions, so those come from a client with read-only connections.
const readOnlyClient = createClient('set session transaction read only');
const { optionsFactory } = new TransactionalAdapterPrisma({
  prismaInjectionToken: 'unused',
  sqlFlavor: 'mysql',
});
const adapter = {
  connection: createClient(),
  optionsFactory: (client: PrismaClient) => ({
    ...optionsFactory(client),
    wrapWithTransaction: ({ readOnly, ...options }: any, work: any, setClient: any) =>
      optionsFactory(readOnly ? readOnlyClient : client).wrapWithTransaction(
        options,
        work,
        setClient,
      ),
  }),
};

const module = ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ adapter })] });
const app = await NestFactory.createApplicationContext(module, {
  logger: false,
  abortOnError: false,
});
const host = app.get<TransactionHost<any>>(TransactionHost);
const layer = prismaLayer(() => host.tx as PrismaClient);

await serveStock(
  {
    ...layer,
    unwrap: (error) =>
      error instanceof TransactionPropagationError ? { kind: 'propagation' } : layer.unwrap!(error),
  },
  ({ propagation = 'Required', readOnly, isolationLevel }, work) =>
    host.withTransaction(
      Propagation[propagation],
      { readOnly, isolationLevel: isolationLevel && ISOLATION_LEVELS[isolationLevel] },
      work as () => Promise<unknown>,
    ),
);
