import { type DataSource, EntitySchema, In, MoreThan } from 'typeorm';
import { databaseUrl } from '../stacks/serve.js';
import { type Layer, POOL_SIZE } from '../stacks/stack.js';

const columns = { id: { type: Number, primary: true }, writes: { type: Number } } as const;
const Counter = new EntitySchema<{ id: number; writes: number }>({ name: 'counter', columns });
const Missing = new EntitySchema<{ id: number; writes: number }>({ name: 'missing', columns });

/** The same on both stacks. */
export const OPTIONS = {
  type: 'mysql' as const,
  url: databaseUrl,
  poolSize: POOL_SIZE,
  extra: { allowPublicKeyRetrieval: true },
  entities: [Counter, Missing],
};

export function typeOrmLayer(dataSource: DataSource): Layer {
  const counters = dataSource.getRepository(Counter);
  const missing = dataSource.getRepository(Missing);
  return {
    increment: async (id) => (await counters.increment({ id }, 'writes', 1)).affected!,
    async writtenAmong(ids) {
      const where = { id: In(ids), writes: MoreThan(0) };
      return (await counters.find({ where, order: { id: 'ASC' } })).map(({ id }) => id);
    },
    insertDuplicate: () => counters.insert({ id: 0, writes: 0 }),
    readMissingTable: () => missing.find(),
    // TypeORM also wraps the reason of an aborted signal, which is the program's own error.
    unwrap: ({ driverError }) =>
      driverError?.message.startsWith('AppError') ? driverError.message : driverError,
  };
}
