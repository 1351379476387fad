import type { UnitOfWork } from 'nestjs-steady-mysql';
import { attachPrisma, prismaAdapter } from 'nestjs-steady-mysql/prisma';
import { it } from 'vitest';
import { databaseErrorIn } from '../../lib/errors/unwrap.js';
import type { Harness } from '../support/harness.js';
import { expectGuarantees, PROGRAMS_TIMEOUT_MS } from '../transaction/model/programs-check.js';
import { type Client, QUERY_LAYERS } from '../transaction/model/query-layers.js';
import { type Prisma, PrismaClient } from './generated/tests/client.js';

/** The model judges by this package's errors. */
const unwrapped = <Result>(call: Promise<Result>) =>
  call.catch((error) => Promise.reject(databaseErrorIn(error) ?? error));

function prismaClient(prisma: PrismaClient, uow: UnitOfWork, tx: Prisma.TransactionClient): Client {
  const transaction: Client['transaction'] = (body) => {
    const start = (enter: (work: () => Promise<void>) => Promise<void>) =>
      unwrapped(prisma.$transaction((own) => enter(() => body(prismaClient(prisma, uow, own)))));
    // In the model a layer's transaction joins. These two units make the savepoint fail like that.
    return uow.isActive ? uow.run(() => start((work) => uow.run(work))) : start((work) => work());
  };
  return {
    write: (text) => unwrapped(tx.note.create({ data: { text } })),
    read: () => unwrapped(tx.account.findUnique({ where: { id: 1 } })),
    lockingRead: () => unwrapped(tx.$queryRaw`select * from account where id = 0 for update`),
    stream: () => unwrapped(tx.account.findMany()),
    badWrite: () => unwrapped(tx.$executeRaw`insert into account values (null, null)`),
    transaction,
    controlledTransaction: transaction,
    connection: () => Promise.reject(new Error('Prisma lends no connection.')),
  };
}

const clients = new WeakMap<Harness, Client>();

QUERY_LAYERS.prisma = {
  client(app) {
    if (!clients.has(app)) {
      const prisma = new PrismaClient({ adapter: prismaAdapter(app.db) });
      attachPrisma(prisma);
      clients.set(app, prismaClient(prisma, app.uow, prisma));
    }
    return clients.get(app)!;
  },
  isTooLate: (error) => /Transaction already closed/.test(String(error)),
  lacksConnections: true,
};

it(
  'keeps the guarantees for any program that mixes Prisma with other layers',
  { timeout: PROGRAMS_TIMEOUT_MS },
  () => expectGuarantees(400),
);
