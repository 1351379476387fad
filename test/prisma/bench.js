// What the benchmarks' Prisma stacks need of the packages in this folder.
export { TransactionalAdapterPrisma } from '@nestjs-cls/transactional-adapter-prisma';
export { PrismaClient } from './generated/bench/index.js';
export { stockAdapter } from './stock-adapter.js';
