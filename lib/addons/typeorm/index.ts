export { attachTypeOrm } from './attach.js';
export type { TypeOrmDatabaseAsyncOptions, TypeOrmDatabaseOptions } from './module-options.js';
export { TypeOrmDatabaseModule } from './typeorm-database.module.js';
