export type { Migration } from '../../config/options.js';
export {
  backfill,
  type BackfillBatch,
  type BackfillOptions,
  type BackfillProgress,
} from './backfill.js';
export { MigrationError } from '../../errors/migration-error.js';
export { Migrations, type MigrationsHealth, type MigrationStatus } from './migrations.js';
export { onlineDdl, type OnlineDdlOptions } from './online-ddl.js';
export type { OnlineDdlAlgorithm } from './online-variants.js';
export { getMigrationsToken, InjectMigrations } from './providers.js';
export type { KyselyOf } from '../../support/kysely-of.js';
