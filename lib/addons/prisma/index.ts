export { type PrismaAdapter, prismaAdapter } from './adapter.js';
export { attachPrisma } from './attach.js';
