import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { ClsModule } from 'nestjs-cls';
import { PrismaClient, stockAdapter, TransactionalAdapterPrisma } from '../../../prisma/bench.js';
import { decorate, injectable } from '../decorate.js';
import { prismaBank } from './prisma.js';
import { POOL_SIZE } from './statements.js';

export function create(url, ssl) {
  const client = new PrismaClient({
    adapter: stockAdapter(url, { ssl, connectionLimit: POOL_SIZE }),
  });
  const prismaModule = {
    module: class PrismaModule {},
    providers: [{ provide: 'prisma', useValue: client }],
    exports: ['prisma'],
  };
  const adapter = new TransactionalAdapterPrisma({ prismaInjectionToken: 'prisma' });
  const plugins = [new ClsPluginTransactional({ imports: [prismaModule], adapter })];

  const Base = prismaBank();
  for (const name of ['transfer', 'unit']) decorate(Base, name, Transactional());
  class Bank extends Base {
    constructor(host) {
      super();
      this.host = host;
    }

    get prisma() {
      return this.host.tx;
    }
  }
  return {
    imports: [ClsModule.forRoot({ global: true, plugins })],
    Bank: injectable(Bank, TransactionHost),
  };
}
