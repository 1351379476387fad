import type { Layer } from '../../reference/stacks/stack.js';
import type { Prisma } from '../generated/tests/client.js';

/** A program's queries start at once, and Prisma's start at their `then`. */
export function prismaLayer(prisma: () => Prisma.TransactionClient): Layer {
  return {
    increment(id) {
      const data = { writes: { increment: 1 } };
      return prisma()
        .counter.update({ where: { id }, data })
        .then(() => 1);
    },
    writtenAmong(ids) {
      const where = { id: { in: ids }, writes: { gt: 0 } };
      const query = prisma().counter.findMany({ where, orderBy: { id: 'asc' } });
      return query.then((rows) => rows.map(({ id }) => id));
    },
    insertDuplicate: () =>
      prisma()
        .counter.create({ data: { id: 0 } })
        .then(),
    readMissingTable: () => prisma().missing.findMany().then(),
    unwrap(error) {
      const errno = error?.meta?.driverAdapterError?.cause.originalCode;
      return errno ? { errno: Number(errno) } : error;
    },
  };
}
