import { attachPrisma, prismaAdapter } from '../../../../dist/esm/addons/prisma/index.js';
import { Database, DatabaseModule, Transactional } from '../../../../dist/esm/index.js';
import { PrismaClient } from '../../../prisma/bench.js';
import { decorate, injectable } from '../decorate.js';
import { prismaBank } from './prisma.js';

export function create(url, ssl) {
  const Base = prismaBank();
  for (const name of ['transfer', 'unit']) decorate(Base, name, Transactional());
  class Bank extends Base {
    constructor(db) {
      super();
      this.prisma = new PrismaClient({ adapter: prismaAdapter(db) });
      attachPrisma(this.prisma);
    }
  }
  return {
    imports: [DatabaseModule.forRoot({ url, connection: { ssl } })],
    Bank: injectable(Bank, Database),
  };
}
